! The memo's entries from Fortran, with no interface block and no glue.
program memo
  use, intrinsic :: iso_c_binding
  implicit none
  integer(c_int32_t), target :: space(20000)
  integer(c_int32_t), pointer :: numbers(:)
  type(c_ptr) :: p, q(40)
  integer :: n, i
  integer, external :: area_no_alloc

  space = -1
  ! The second element is not aligned to 16 bytes.
  p = c_loc(space(2))
  call area(1000, p)
  call area_redef(size(space) - 1, p)
  do i = 1, size(q)
    n = 10 * i
    call alloc(n, p, q(i))
    call c_f_pointer(q(i), numbers, [n])
    if (any(numbers /= 0)) error stop 'a block is not zeroed'
    numbers = i
  end do
  if (area_no_alloc(p) /= size(q)) error stop 'the count is wrong'
  do i = size(q), 1, -1
    call c_f_pointer(q(i), numbers, [10 * i])
    if (any(numbers /= i)) error stop 'a block has changed'
    call freen(q(i))
  end do
  if (area_no_alloc(p) /= 0) error stop 'blocks are left'
  if (space(1) /= -1) error stop 'the area reached outside its words'
end program
