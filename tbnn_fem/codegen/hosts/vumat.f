      recursive subroutine vumat(nblock, ndir, nshr, nstatev, nfieldv,
     &  nprops, lanneal, stepTime, totalTime, dt, cmname, coordMp,
     &  charLength, props, density, strainInc, relSpinInc, tempOld,
     &  stretchOld, defgradOld, fieldOld, stressOld, stateOld,
     &  enerInternOld, enerInelasOld, tempNew, stretchNew, defgradNew,
     &  fieldNew, stressNew, stateNew, enerInternNew, enerInelasNew)
      include 'vaba_param.inc'
      character*80 cmname
      dimension props(*), density(nblock), strainInc(nblock, *),
     &  stretchOld(nblock, *), stretchNew(nblock, *),
     &  stressOld(nblock, *), stressNew(nblock, *),
     &  stateOld(nblock, *), stateNew(nblock, *),
     &  enerInternOld(nblock), enerInternNew(nblock),
     &  enerInelasOld(nblock), enerInelasNew(nblock)
C     Whatever the job's precision, the material's own is double.
      real*8 u(3, 3), u0(3, 3), e(6), s(6), d(6, 6), facts(4), before
      real*8 ${name}_det
      character*200 cause
      logical sheet, first, ${name}_rests
C     Abaqus/Explicit has the order 11, 22, 33, 12, 23, 31.
      integer ours(6)
      data ours / 1, 2, 3, 4, 6, 5 /

      call ${name}_find(cmname, model)
      n = ndir + nshr
      constant = 0
      if (nprops .ge. 1) constant = props(1)
      sheet = constant .eq. 2 .and. nshr .eq. 1
      cause = ' '
      if (model .eq. 0) then
        call ${name}_unnamed(cause)
      else if (ndir .ne. 3 .or. (nshr .ne. 1 .and. nshr .ne. 3)) then
        cause = 'beams, trusses and cohesive elements are not '
     &    // 'supported. Use solids, shells or membranes.'
      else if (any(props(2:nprops) .ne. 0)
     &    .or. constant .ne. 0 .and. constant .ne. 2) then
        cause = 'its constants would be ignored, as the model is '
     &    // 'compiled in. Give 0 for solids, and 2 for sheets.'
      else if (sheet .and. nstatev .lt. 2) then
        cause = 'a sheet keeps its thickness. Give *DEPVAR 2.'
      end if
      if (cause .ne. ' ') goto 1
      stateNew(:, 1:nstatev) = stateOld(:, 1:nstatev)
      enerInternNew = enerInternOld
      enerInelasNew = enerInelasOld

      if (stepTime .eq. 0 .and. totalTime .eq. 0) then
C       Abaqus finds the wave speed from made-up strains.
        u = reshape((/ 1, 0, 0, 0, 1, 0, 0, 0, 1 /), (/ 3, 3 /))
        call ${name}_cauchy(model, u, .false., s, d, facts)
        do k = 1, nblock
          e = 0
          e(ours(1:n)) = strainInc(k, 1:n)
          e(4:6) = 2 * e(4:6)
          if (sheet) then
            e(3) = e(3) - sum(d(3, :) * e) / d(3, 3)
            strainInc(k, 3) = e(3)
          end if
          s = matmul(d, e)
          stressNew(k, 1:n) = stressOld(k, 1:n) + s(ours(1:n))
        end do
        return
      end if

C     The stress is in a system that turns with the material, so it is
C     that of the stretch alone.
      do k = 1, nblock
        e = 0
        e(ours(1:n)) = stretchOld(k, 1:n)
        call ${name}_tensor(e, u0)
        e(ours(1:n)) = stretchNew(k, 1:n)
        call ${name}_tensor(e, u)
        first = ${name}_rests(u0)
        if (first .and. ${name}_rests(u)
     &      .and. any(abs(strainInc(k, 1:n)) .gt. 1d-5)) then
          cause = 'the strain changes and the stretch does not. '
     &      // 'Give every step NLGEOM=YES, and no thermal expansion.'
          goto 1
        end if
        if (first .and. totalTime .le. dt
     &      .and. any(stressOld(k, 1:n) .ne. 0)) then
          call ${name}_preload(cause)
          goto 1
        end if
        if (sheet) then
          call ${name}_cauchy(model, u, sheet, s, d, facts)
          u0(3, 3) = stateOld(k, 2)
          if (u0(3, 3) .eq. 0d0) u0(3, 3) = 1
        else
          call ${name}_stress(model, u, s, facts)
        end if
        if (.not. facts(1) .gt. 0d0) then
          cause = 'an element is inverted, or strained beyond any '
     &      // 'finite stress. Lower the load or the time increment.'
          goto 1
        end if
        stressNew(k, 1:n) = s(ours(1:n))
        if (nstatev .ge. 1) stateNew(k, 1) = facts(3)
        if (sheet) then
          stateNew(k, 2) = facts(4)
          strainInc(k, 3) = log(stateNew(k, 2) / u0(3, 3))
        end if
C       The density is that halfway through the increment.
        before = ${name}_det(u0)
        enerInternNew(k) = 2 * facts(2)
     &    / (density(k) * (before + facts(1)))
      end do
      return

    1 call ${name}_tell(cmname, cause)
      call xplb_exit
      end

C     As the routine for Cauchy stress below, but without a tangent.
      recursive subroutine ${name}_stress(model, u, s, facts)
      real*8 u(3, 3), s(6), facts(4), c(6), out(8), t(3, 3)
      real*8 ${name}_det
      call ${name}_strain(u, c)
      call ${name}_first(model, c, out)
      facts = (/ ${name}_det(u), out(1), out(2), 0d0 /)
      call ${name}_tensor(out(3:8), t)
      t = matmul(u, matmul(t, u)) / facts(1)
      s = (/ t(1, 1), t(2, 2), t(3, 3), t(1, 2), t(1, 3), t(2, 3) /)
      if (.not. sum(abs(s)) + abs(out(1)) .lt. 1d38) facts(1) = 0
      end
