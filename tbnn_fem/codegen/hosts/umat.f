      recursive subroutine umat(stress, statev, ddsdde, sse, spd, scd,
     &  rpl, ddsddt, drplde, drpldt, stran, dstran, time, dtime, temp,
     &  dtemp, predef, dpred, cmname, ndi, nshr, ntens, nstatv, props,
     &  nprops, coords, drot, pnewdt, celent, dfgrd0, dfgrd1, noel,
     &  npt, layer, kspt, jstep, kinc)
      implicit real*8 (a-h, o-z)
      character*80 cmname
      dimension stress(*), statev(*), ddsdde(ntens, ntens),
     &  ddsddt(ntens), drplde(ntens), stran(ntens), dstran(ntens),
     &  time(2), predef(*), dpred(*), props(*), coords(3), drot(3, 3),
     &  dfgrd0(3, 3), dfgrd1(3, 3), jstep(*)
      dimension f(3, 3), r(3, 3), s(6), d(6, 6), facts(4), kept(6)
      character*200 cause
      logical oriented, sheet, total, first, still, good
      logical ${name}_rests, ${name}_turns, ${name}_swells
      parameter (oriented = $oriented)
      logical anisotropic($count)
      dimension bulks($count)
      data anisotropic / $anisotropic /
      data bulks / $bulks /

      call ${name}_find(cmname, model)
      sheet = ndi .eq. 2
      constant = 0
      if (nprops .ge. 1) constant = props(1)
      total = constant .eq. 1d0 .and. .not. sheet
      first = ${name}_rests(dfgrd0)
      still = first .and. ${name}_rests(dfgrd1)
      cause = ' '
      if (model .eq. 0) then
        call ${name}_unnamed(cause)
      else if (.not. (ndi .eq. 3 .and. (nshr .eq. 1 .or. nshr .eq. 3)
     &    .or. sheet .and. nshr .le. 1)) then
        cause = 'beams, trusses and cohesive elements are not '
     &    // 'supported. Use solids, shells or membranes.'
      else if (any(props(2:nprops) .ne. 0d0) .or. constant .ne. 0d0
     &    .and. (constant .ne. 1d0 .or. bulks(model) .eq. 0d0)) then
        cause = 'its constants would be ignored, as the model is '
     &    // 'compiled in. Give those at the top of the user file.'
      else if (still .and. jstep(4) .ne. 1 .and. (jstep(3) .eq. 0
     &    .or. dtemp .eq. 0d0 .and. any(abs(dstran) .gt. 1d-10))) then
        cause = 'without NLGEOM, Abaqus passes no deformation. '
     &    // 'Give every step NLGEOM=YES.'
      else if (first .and. time(2) .eq. 0d0 .and. jstep(4) .ne. 1
     &    .and. any(stress(1:ntens) .ne. 0d0)) then
        call ${name}_preload(cause)
      else if (total .and. time(2) .eq. 0d0) then
        if (.not. abs(stress(ntens + 1) - 1) .lt. 0.5d0)
     &    cause = 'the constant 1 needs hybrid elements and HYBRID '
     &    // 'FORMULATION=TOTAL. For other solids, give 0.'
      end if
      if (cause .eq. ' ' .and. dtemp .ne. 0d0) then
        if (${name}_swells(dfgrd0, dfgrd1, dstran, ndi, ntens))
     &    cause = 'thermal expansion would be ignored. Remove it.'
      end if
C     DROT is the identity in a local system, and else follows the spin.
      if (cause .eq. ' ' .and. .not. sheet) then
        if (.not. anisotropic(model)) then
          continue
        else if (oriented) then
          if (any(abs(drot - transpose(drot)) .gt. 1d-6))
     &      cause = 'this file is for sections with an *ORIENTATION. '
     &      // 'Give one, or export without --oriented.'
        else if (${name}_rests(drot) .and. .not. first) then
          if (${name}_turns(dfgrd0, dfgrd1))
     &      cause = 'this file is for solids with no *ORIENTATION. '
     &      // 'Export it with --oriented.'
        end if
      end if
      if (cause .ne. ' ') then
        call ${name}_tell(cmname, cause)
        call xit
        return
      end if

      f = dfgrd1
      if (sheet) call ${name}_flat(f)
      if (oriented) then
C       A local system turns with the material, so in it the
C       deformation is a pure stretch.
        call ${name}_rotation(f, r)
        f = matmul(f, transpose(r))
      end if
      call ${name}_attempt(model, f, sheet, s, d, facts, good)
      if (.not. good) pnewdt = min(pnewdt, 0.25d0)
      if (total) then
C       The element's own volume ratio replaces J in K (J - 1)**2 / 2.
        bulk = bulks(model)
        own = stress(ntens + 1) - 1
        s(1:3) = s(1:3) + bulk * (own - (facts(1) - 1))
        d(1:3, 1:3) = d(1:3, 1:3) - bulk * (facts(1) - 1)
        facts(2) = facts(2) + bulk / 2 * (own**2 - (facts(1) - 1)**2)
        stress(ntens + 2) = facts(1) * bulk
        stress(ntens + 3) = 0
      end if
      kept = (/ 1, 2, 3, 4, 5, 6 /)
      if (sheet) kept(3) = 4
      ddsdde = d(kept(1:ntens), kept(1:ntens))
      if (.not. good) return
      stress(1:ntens) = s(kept(1:ntens))
      sse = facts(2)
      if (nstatv .ge. 1) statev(1) = facts(3)
      if (nstatv .ge. 2) statev(2) = merge(facts(4), 0d0, sheet)
      end

C     Whether the volume, or a sheet's area, changes by other than the
C     strain increment says. That is without thermal strain.
      recursive logical function ${name}_swells(f0, f1, strain, ndi, n)
      implicit real*8 (a-h, o-z)
      dimension f0(3, 3), f1(3, 3), strain(n), a(3, 3), b(3, 3)
      real*8 ${name}_det
      a = f0
      b = f1
      if (ndi .eq. 2) call ${name}_flat(a)
      if (ndi .eq. 2) call ${name}_flat(b)
      ratio = ${name}_det(b) / ${name}_det(a)
      gap = abs(2 * (ratio - 1) / (ratio + 1) - sum(strain(1:ndi)))
      ${name}_swells = gap .gt. 1d-9 + 4 * sum((b - a)**2)
     &  + sum(strain**2)
      end

C     Whether an increment turns the material by over a milliradian.
      recursive logical function ${name}_turns(f0, f1)
      implicit real*8 (a-h, o-z)
      dimension f0(3, 3), f1(3, 3), c(3, 3), a(3, 3)
      call ${name}_cofactor(f0, c)
      a = matmul(f1, transpose(c)) / sum(f0(:, 1) * c(:, 1))
      ${name}_turns = any(abs(a - transpose(a)) .gt. 2d-3)
      end
