C     What follows serves every host. Symmetric tensors are in the
C     order 11, 22, 33, 12, 13, 23, and strains have engineering shear.

C     Cauchy stress s, and the tangent d of the Jaumann rate of
C     Kirchhoff stress over J. A sheet takes the thickness at which its
C     faces are free. facts: J, energy, extrapolation, and the stretch
C     of the thickness. J is 0 where there is no response.
      recursive subroutine ${name}_cauchy(model, f0, sheet, s, d, facts)
      implicit real*8 (a-h, o-z)
      logical sheet
      dimension f0(3, 3), s(6), d(6, 6), facts(4)
      dimension f(3, 3), out(44)
      real*8 ${name}_det
      integer across(3)
      data across / 3, 5, 6 /
      f = f0
      facts = 0
      if (sheet) then
        call ${name}_settle(model, f, out)
      else
        call ${name}_deformed(model, f, out)
      end if
      volume = ${name}_det(f)
      if (.not. volume .gt. 0d0) return
      s = out(3:8)
      do j = 1, 6
        d(:, j) = out(3 + 6*j:8 + 6*j)
      end do
      do n = 1, merge(3, 0, sheet)
C       Static condensation, of one component after another.
        k = across(n)
        s = s - d(:, k) * (s(k) / d(k, k))
        do j = 1, 6
          if (j .ne. k)
     &      d(:, j) = d(:, j) - d(:, k) * (d(k, j) / d(k, k))
        end do
        d(:, k) = 0
      end do
      call ${name}_push(f, s, d)
C     From the Lie rate to Jaumann's: s e + e s, for a strain rate e.
      d(:, 1) = d(:, 1) + (/ 2 * s(1), 0d0, 0d0, s(4), s(5), 0d0 /)
      d(:, 2) = d(:, 2) + (/ 0d0, 2 * s(2), 0d0, s(4), 0d0, s(6) /)
      d(:, 3) = d(:, 3) + (/ 0d0, 0d0, 2 * s(3), 0d0, s(5), s(6) /)
      d(1:3, 4:6) = transpose(d(4:6, 1:3))
      d(4:6, 4) = d(4:6, 4) + (/ s(1) + s(2), s(6), s(5) /) / 2
      d(4:6, 5) = d(4:6, 5) + (/ s(6), s(1) + s(3), s(4) /) / 2
      d(4:6, 6) = d(4:6, 6) + (/ s(5), s(4), s(2) + s(3) /) / 2
      s = s / volume
      d = d * (1 / volume)
      if (all(abs(d) .lt. 1d300) .and. all(abs(out(1:8)) .lt. 1d300))
     &  facts = (/ volume, out(1), out(2), f(3, 3) /)
      end

C     The same for an implicit host. If it is not good, the increment
C     must be cut, and the stiffness at rest keeps the iteration finite.
      recursive subroutine ${name}_attempt(model, f, sheet, s, d, facts,
     &  good)
      real*8 f(3, 3), s(6), d(6, 6), facts(4), rest(3, 3)
      logical sheet, good
      data rest / 1, 0, 0, 0, 1, 0, 0, 0, 1 /
      call ${name}_cauchy(model, f, sheet, s, d, facts)
      good = facts(1) .gt. 0d0
      if (.not. good) call ${name}_cauchy(model, rest, sheet, s, d,
     &  facts)
      end

C     Newton's method for the third column of f, so that P e3 = 0.
C     The column is zero if none is found.
      recursive subroutine ${name}_settle(model, f, out)
      implicit real*8 (a-h, o-z)
      dimension f(3, 3), out(44), d(6, 6), a(3, 3), c(3, 3), step(3)
      real*8 ${name}_det
      integer across(3)
      data across / 5, 6, 3 /
      out = 0
      call ${name}_flat(f)
      area = ${name}_det(f)
      if (.not. area .gt. 0d0) return
      f(3, 3) = 1 / area
      do k = 1, 60
        call ${name}_deformed(model, f, out)
        d = reshape(out(9:44), (/ 6, 6 /))
        a = matmul(f, matmul(d(across, across), transpose(f)))
        do i = 1, 3
          a(i, i) = a(i, i) + out(5)
        end do
        a = a / out(23)
        call ${name}_cofactor(a, c)
        step = -matmul(c, matmul(f, out(2 + across) / out(23)))
     &    / sum(a(:, 1) * c(:, 1))
        share = maxval(abs(step)) / f(3, 3)
        if (share .lt. 1d-11) return
        f(:, 3) = f(:, 3) + step / max(1d0, share / 0.4d0)
      end do
      f(:, 3) = 0
      end

C     The part of f that lies in the plane of a sheet.
      recursive subroutine ${name}_flat(f)
      real*8 f(3, 3)
      f(3, :) = 0
      f(:, 3) = (/ 0, 0, 1 /)
      end

      recursive subroutine ${name}_deformed(model, f, out)
      real*8 f(3, 3), out(44), c(6)
      call ${name}_strain(f, c)
      call ${name}_second(model, c, out)
      end

      recursive subroutine ${name}_tensor(v, t)
      real*8 v(6), t(9)
      t = (/ v(1), v(4), v(5), v(4), v(2), v(6), v(5), v(6), v(3) /)
      end

C     The right Cauchy-Green tensor.
      recursive subroutine ${name}_strain(f, c)
      real*8 f(3, 3), c(6), b(3, 3)
      b = matmul(transpose(f), f)
      c = (/ b(1, 1), b(2, 2), b(3, 3), b(1, 2), b(1, 3), b(2, 3) /)
      end

C     f on each index of a stress s and of its tangent d.
      recursive subroutine ${name}_push(f, s, d)
      real*8 f(3, 3), s(6), d(6, 6), q(6, 6), half(6, 6)
      do i = 1, 3
        q(:, i) = (/ f(1, i)**2, f(2, i)**2, f(3, i)**2,
     &    f(1, i) * f(2, i), f(1, i) * f(3, i), f(2, i) * f(3, i) /)
        do j = i + 1, 3
          q(1:3, i + j + 1) = 2 * f(:, i) * f(:, j)
          q(4, i + j + 1) = f(1, i) * f(2, j) + f(1, j) * f(2, i)
          q(5, i + j + 1) = f(1, i) * f(3, j) + f(1, j) * f(3, i)
          q(6, i + j + 1) = f(2, i) * f(3, j) + f(2, j) * f(3, i)
        end do
      end do
      s = matmul(q, s)
C     Written out, q d q' takes half the time of matmul.
      do j = 1, 6
        half(:, j) = q(:, 1) * d(1, j) + q(:, 2) * d(2, j)
     &    + q(:, 3) * d(3, j) + q(:, 4) * d(4, j) + q(:, 5) * d(5, j)
     &    + q(:, 6) * d(6, j)
      end do
      do j = 1, 6
        d(:, j) = half(:, 1) * q(j, 1) + half(:, 2) * q(j, 2)
     &    + half(:, 3) * q(j, 3) + half(:, 4) * q(j, 4)
     &    + half(:, 5) * q(j, 5) + half(:, 6) * q(j, 6)
      end do
      end

C     The rotation of f = r u, by Newton's polar iteration.
      recursive subroutine ${name}_rotation(f, r)
      implicit real*8 (a-h, o-z)
      dimension f(3, 3), r(3, 3), c(3, 3)
      r = f
      do k = 1, 60
        call ${name}_cofactor(r, c)
        d = sum(r(:, 1) * c(:, 1))
        if (.not. d .gt. 0d0) exit
        c = (c / d - r) / 2
        r = r + c
        if (maxval(abs(c)) .lt. 1d-9) return
      end do
      r = reshape((/ 1, 0, 0, 0, 1, 0, 0, 0, 1 /), (/ 3, 3 /))
      end

      recursive subroutine ${name}_cofactor(a, c)
      real*8 a(3, 3), c(3, 3)
      do j = 1, 3
        k = mod(j, 3) + 1
        l = 6 - j - k
        c(1, j) = a(2, k) * a(3, l) - a(3, k) * a(2, l)
        c(2, j) = a(3, k) * a(1, l) - a(1, k) * a(3, l)
        c(3, j) = a(1, k) * a(2, l) - a(2, k) * a(1, l)
      end do
      end

      recursive real*8 function ${name}_det(a)
      real*8 a(3, 3), c(3, 3)
      call ${name}_cofactor(a, c)
      ${name}_det = sum(a(:, 1) * c(:, 1))
      end

      recursive logical function ${name}_rests(f)
      real*8 f(9)
      ${name}_rests = all(f .eq. (/ 1, 0, 0, 0, 1, 0, 0, 0, 1 /))
      end

C     The number of the model that answers to a name, or 0.
      recursive subroutine ${name}_find(given, model)
      character*(*) given
      character*80 word
      model = 1
      if ($count .eq. 1) return
      word = adjustl(given)
      do i = 1, len_trim(word)
        if (lge(word(i:i), 'a') .and. lle(word(i:i), 'z'))
     &    word(i:i) = achar(iachar(word(i:i)) - 32)
      end do
      model = 0
$choice
      end

      subroutine ${name}_unnamed(cause)
      character*(*) cause
      cause = 'no model has this name. See the top of the user file.'
      end

      subroutine ${name}_preload(cause)
      character*(*) cause
      cause = 'an initial stress would be ignored. Remove it, and '
     &  // 'load the part in a step of its own.'
      end

      subroutine ${name}_tell(material, cause)
      character*(*) material, cause
      write (6, '(4a)') ' ***ERROR in user material ', trim(material),
     &  ': ', trim(cause)
      flush (6)
      end

C     From C, out has the energy, the extrapolation, S, and in the
C     routines named second, dS/dE by columns.
$routines
