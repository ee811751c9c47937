! The later Multics entries: an extensible area, assignment and the system free area.
program defined
  use, intrinsic :: iso_c_binding
  implicit none
  type, bind(c) :: area_information
    integer(c_int32_t) :: version = 1, control = 0
    character(c_char) :: owner(32) = ' '
    integer(c_int32_t) :: n_components = 0, size = 0, version_of_area = 0, reserved = 0
    type(c_ptr) :: areap = c_null_ptr
    integer(c_int32_t) :: allocated_blocks = 0, free_blocks = 0, allocated_words = 0, free_words = 0
  end type
  integer, parameter :: extend = 32
  type(area_information), target :: info, a, b
  type(c_ptr), external :: get_system_free_area
  integer, external :: area_no_alloc
  type(c_ptr) :: q
  integer :: code, i

  info%control = extend
  info%size = 1024
  call define_area(c_loc(info), code)
  if (code /= 0) error stop 'define_area failed'
  do i = 1, 100
    call alloc(500, info%areap, q)
  end do
  call freen(q)
  call area_info(c_loc(info), code)
  if (code /= 0 .or. info%allocated_blocks /= 99 .or. info%n_components < 2) error stop 'wrong info'
  call release_area(info%areap)
  if (c_associated(info%areap)) error stop 'the area was not released'

  a%size = 4096
  b%size = 1024
  call define_area(c_loc(a), code)
  call define_area(c_loc(b), code)
  call alloc(10, a%areap, q)
  call area_assign(b%areap, a%areap)
  if (area_no_alloc(b%areap) /= 1) error stop 'the assignment copied nothing'

  call alloc(10, get_system_free_area(), q)
  if (area_no_alloc(get_system_free_area()) /= 1) error stop 'the system free area is wrong'
  call freen(q)
end program
