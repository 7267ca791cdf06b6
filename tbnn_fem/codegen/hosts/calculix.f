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
      dimension axes(3, 3), c(6), out(44), s(6), d(6, 6), e(3, 3)
      dimension rest(6), small(6)
      character*200 cause
      logical good
      data rest / 1, 1, 1, 0, 0, 0 /

C     CalculiX has taken USER from the front of the name.
      call ${name}_find(amat(merge(2, 1, amat(1:1) .eq. '_'):), model)
      e = (xkl + transpose(xkl)) / 2
      small = (/ e(1, 1), e(2, 2), e(3, 3), e(1, 2), e(1, 3), e(2, 3) /)
     &  - rest
      cause = ' '
      if (model .eq. 0) then
        call ${name}_unnamed(cause)
      else if (any(elconloc(1:-kode - 100) .ne. 0d0)) then
        cause = 'its constants would be ignored, as the model is '
     &    // 'compiled in. Give one, which is 0.'
      else if (any(beta .ne. 0d0)) then
        call ${name}_preload(cause)
      else if (ielas .eq. 0 .and. sum(small**2) .gt. 1d-10
     &    .and. all(abs(emec - small) .lt. 1d-14)) then
        cause = 'the strain is linearised. Give every step NLGEOM.'
      end if
      if (cause .ne. ' ') then
        call ${name}_tell('USER' // amat, cause)
        stop 201
      end if

C     The model's x, y, z are the columns of axes.
      axes = reshape((/ 1, 0, 0, 0, 1, 0, 0, 0, 1 /), (/ 3, 3 /))
      if (iorien .gt. 0)
     &  call transformatrix(orab(1, iorien), pgauss, axes)
      call ${name}_tensor(emec, e)
      e = matmul(transpose(axes), matmul(e, axes))
      c = rest
     &  + 2 * (/ e(1, 1), e(2, 2), e(3, 3), e(1, 2), e(1, 3), e(2, 3) /)
      call ${name}_second(model, c, out)
      good = vj .gt. 0d0 .and. sum(abs(out)) .lt. 1d300
      if (.not. good) then
C       Inverted: ask for a smaller increment. The stiffness at rest
C       keeps this iteration finite.
        pnewdt = 0.25d0
        call ${name}_second(model, rest, out)
      end if
      s = out(3:8)
      d = reshape(out(9:44), (/ 6, 6 /))
      if (iorien .gt. 0) call ${name}_push(axes, s, d)
      if (good) stre = s
      if (good .and. nstate_ .ge. 1) xstate(1, iint, iel) = out(2)
      if (icmd .ne. 3) stiff = (/ (d(1:j, j), j = 1, 6) /)
      end
