! An AREA on-unit written in Fortran enlarges the area, and the allocation is retried.
module growth
  use, intrinsic :: iso_c_binding
  implicit none
  integer(c_int32_t), target :: space(8192)
  integer :: words = 256, raised = 0
  type(c_ptr) :: pool

  type, bind(c) :: condition_info
    integer(c_int32_t) :: condition, cause
    type(c_ptr) :: area
    integer(c_size_t) :: bytes
    integer(c_int32_t) :: oncode
  end type

  interface
    type(c_ptr) function plm_task_current() bind(c)
      import
    end function
    integer(c_size_t) function plm_stack_mark(task) bind(c)
      import
      type(c_ptr), value :: task
    end function
    integer(c_int32_t) function plm_on(task, mark, condition, on_unit, context) bind(c)
      import
      type(c_ptr), value :: task, context
      integer(c_size_t), value :: mark
      integer(c_int32_t), value :: condition
      type(c_funptr), value :: on_unit
    end function
  end interface

contains

  integer(c_int32_t) function enlarge(info, context) bind(c)
    type(condition_info) :: info
    type(c_ptr), value :: context
    if (info%oncode /= 360 .or. info%bytes /= 12000) error stop 'the on-unit was told wrongly'
    raised = raised + 1
    words = 2 * words
    call area_redef(words, context)
    enlarge = 1
  end function
end module

program conditions
  use growth
  implicit none
  type(c_ptr) :: task, q

  task = plm_task_current()
  pool = c_loc(space)
  call area(words, pool)
  if (plm_on(task, plm_stack_mark(task), 1, c_funloc(enlarge), pool) /= 0) error stop 'no on-unit'
  call alloc(3000, pool, q)
  if (raised /= 4 .or. .not. c_associated(q)) error stop 'the allocation was not retried'
end program
