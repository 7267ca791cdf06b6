$header
      recursive subroutine umat(stress, statev, ddsdde, sse, spd, scd,
     &  rpl, ddsddt, drplde, drpldt, stran, dstran, time, dtime, temp,
     &  dtemp, predef, dpred, cmname, ndi, nshr, ntens, nstatv, props,
     &  nprops, coords, drot, pnewdt, celent, dfgrd0, dfgrd1, noel,
     &  npt, layer, kspt, jstep, kinc)
      implicit real*8 (a-h, o-z)
      character*80 cmname
      dimension stress(ntens), statev(*), ddsdde(ntens, ntens),
     &  ddsddt(ntens), drplde(ntens), stran(ntens), dstran(ntens),
     &  time(2), predef(*), dpred(*), props(*), coords(3), drot(3, 3),
     &  dfgrd0(3, 3), dfgrd1(3, 3), jstep(*)
      dimension f(3, 3), out(45)
      logical oriented
      parameter (oriented = $oriented)
      if (ndi .ne. 3 .or. (nshr .ne. 1 .and. nshr .ne. 3)) then
        write (6, *) 'ERROR in element ', noel, ': this material needs'
        write (6, *) '3-D, plane strain or axisymmetric solid elements.'
        write (6, *) 'Plane stress, shells and beams are not supported.'
        call xit
        return
      end if
      f = dfgrd1
      if (oriented) call ${name}_stretch(f)
      call ${name}_response(f, out)
      if (out(1) .gt. 0d0 .and. sum(abs(out)) .lt. 1d300) then
        sse = out(2)
        if (nstatv .ge. 1) statev(1) = out(3)
        stress = out(4:3 + ntens)
      else
C       Inverted: ask for a smaller increment. The stiffness at rest
C       keeps this iteration finite.
        pnewdt = min(pnewdt, 0.25d0)
        f = reshape((/ 1, 0, 0, 0, 1, 0, 0, 0, 1 /), (/ 3, 3 /))
        call ${name}_response(f, out)
      end if
      do j = 1, ntens
        ddsdde(:, j) = out(4 + 6*j:3 + 6*j + ntens)
      end do
      end

C     A local system turns with the material, so in it the deformation
C     is a pure stretch. This finds it by Newton's polar iteration.
      recursive subroutine ${name}_stretch(f)
      implicit real*8 (a-h, o-z)
      dimension f(3, 3), r(3, 3), c(3, 3)
      r = f
      do k = 1, 12
        do j = 1, 3
          c(:, j) = cshift(r(:, mod(j, 3) + 1), 1)
     &      * cshift(r(:, mod(j + 1, 3) + 1), 2)
     &      - cshift(r(:, mod(j, 3) + 1), 2)
     &      * cshift(r(:, mod(j + 1, 3) + 1), 1)
        end do
        d = sum(r(:, 1) * c(:, 1))
        if (d .le. 0d0) return
        r = (r + c / d) / 2
      end do
      f = matmul(f, transpose(r))
      end

C     out: det F, energy, extrapolation, Cauchy stress, DDSDDE.
      recursive subroutine ${name}_response(f, out)
      implicit real*8 (a-h, o-z)
      dimension f(0:8), out(0:44)
$body
      end
