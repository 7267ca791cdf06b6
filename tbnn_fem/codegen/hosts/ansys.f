      recursive subroutine usermat(matId, elemId, kDomIntPt, kLayer,
     &  kSectPt, ldstep, isubst, keycut, nDirect, nShear, ncomp,
     &  nStatev, nProp, Time, dTime, Temp, dTemp, stress, ustatev,
     &  dsdePl, sedEl, sedPl, epseq, Strain, dStrain, epsPl, prop,
     &  coords, var0, defGrad_t, defGrad, tsstif, epsZZ, cutFactor,
     &  pVolDer, hrmflg, var3, var4, var5, var6, var7)
      implicit real*8 (a-h, o-z)
      integer elemId
      dimension stress(ncomp), ustatev(*), dsdePl(ncomp, ncomp),
     &  dStrain(ncomp), prop(*), defGrad_t(3, 3), defGrad(3, 3),
     &  tsstif(2)
      dimension f(3, 3), r(3, 3), s(6), d(6, 6), facts(4), e(6), kept(6)
      character*200 cause
      character*12 number
      logical sheet, first, good, ${name}_rests
      dimension shears(2, $count)
      data shears / $shears /

C     Ansys has the order 11, 22, 33, 12, 23, 13.
      sheet = nDirect .eq. 2
      kept = (/ 1, 2, 3, 4, 6, 5 /)
      if (sheet) kept(3) = 4
      constant = 0
      if (nProp .ge. 1) constant = prop(1)
      if ($count .eq. 1 .and. constant .eq. 0d0) constant = 1
      model = nint(max(0d0, min(constant, $count + 1d0)))
      first = ${name}_rests(defGrad_t)

C     The stress is in a system that turns with the material, so it is
C     that of the stretch alone.
      f = defGrad
      if (sheet) call ${name}_flat(f)
      call ${name}_rotation(f, r)
      f = matmul(transpose(r), f)
      e = (/ f(1, 1) - 1, f(2, 2) - 1, f(3, 3) - 1, 2 * f(1, 2),
     &  2 * f(1, 3), 2 * f(2, 3) /)

      cause = ' '
      if (model .ne. constant .or. model .lt. 1 .or. model .gt. $count
     &    .or. any(prop(2:nProp) .ne. 0d0)) then
        cause = 'its one constant must be the number of a model. See '
     &    // 'the top of the user file.'
      else if (.not. (sheet .and. nShear .eq. 1 .or. nDirect .eq. 3
     &    .and. (nShear .eq. 1 .or. nShear .eq. 3))) then
        cause = 'beams, links and pipes are not supported. Use solids '
     &    // 'or shells.'
      else if (all(defGrad .eq. 0d0)) then
        cause = 'Ansys passes no deformation. Give NLGEOM,ON.'
      else if (first .and. Time .eq. 0d0 .and. any(stress .ne. 0d0))
     &    then
        call ${name}_preload(cause)
      else if (first .and. any(abs(dStrain) .gt. 1d-10)) then
C       From rest, the two measures agree to first order.
        gap = maxval(abs(dStrain - e(kept(1:ncomp))))
        if (gap .gt. maxval(abs(dStrain)) / 20 + 2 * sum(e**2)
     &      + 4 * sum((r - transpose(r))**2) + 3 - r(1, 1) - r(2, 2)
     &      - r(3, 3))
     &    cause = 'the strain is not that of the deformation. Give '
     &    // 'NLGEOM,ON, no ESYS on solids, and no thermal expansion.'
      end if
      if (cause .ne. ' ') then
        write (number, '(i0)') matId
        call ${name}_tell(number, cause)
        stop 1
      end if

      call ${name}_attempt(model, f, sheet, s, d, facts, good)
      keycut = merge(0, 1, good)
      if (.not. good) cutFactor = 0.25d0
      dsdePl = d(kept(1:ncomp), kept(1:ncomp))
      tsstif = shears(:, model)
      if (.not. good) return
      stress = s(kept(1:ncomp))
      sedEl = facts(2)
      sedPl = 0
      if (sheet) epsZZ = log(facts(4))
      if (nStatev .ge. 1) ustatev(1) = facts(3)
      end
