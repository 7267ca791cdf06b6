$header
      recursive subroutine umat_user(amat, iel, iint, kode, elconloc,
     &  emec, emec0, beta, xokl, voj, xkl, vj, ithermal, t1l, dtime,
     &  time, ttime, icmd, ielas, mi, nstate_, xstateini, xstate, stre,
     &  stiff, iorien, pgauss, orab, pnewdt, ipkon)
      implicit real*8 (a-h, o-z)
      character*80 amat
      dimension ithermal(*), mi(*), ipkon(*), elconloc(*), emec(6),
     &  emec0(6), beta(6), xokl(3, 3), xkl(3, 3), stre(6), stiff(21),
     &  pgauss(3), orab(7, *), xstateini(nstate_, mi(1), *),
     &  xstate(nstate_, mi(1), *)
      dimension axes(3, 3), strain(6), out(28)
      axes = reshape((/ 1, 0, 0, 0, 1, 0, 0, 0, 1 /), (/ 3, 3 /))
      if (iorien .gt. 0)
     &  call transformatrix(orab(1, iorien), pgauss, axes)
      call ${name}_response(emec, axes, out)
      if (vj .gt. 0d0 .and. sum(abs(out)) .lt. 1d300) then
        if (nstate_ .ge. 1) xstate(1, iint, iel) = out(1)
        stre = out(2:7)
      else
C       Inverted: ask for a smaller increment. The stiffness at rest
C       keeps this iteration finite.
        pnewdt = 0.25d0
        strain = 0
        call ${name}_response(strain, axes, out)
      end if
      if (icmd .ne. 3) stiff = out(8:28)
      end

C     out: extrapolation, S, and the upper triangle of dS/dE by columns.
      recursive subroutine ${name}_response(e, axes, out)
      implicit real*8 (a-h, o-z)
      dimension e(0:5), axes(0:8), out(0:27)
$body
      end
