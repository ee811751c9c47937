cmake_minimum_required(VERSION 3.16)
project(client C)
add_compile_options(-Wall -Wextra -Werror)

find_package(plimem 99 QUIET)
if(plimem_FOUND)
  message(FATAL_ERROR "a later version than the installed one was found")
endif()
find_package(plimem 0.1 REQUIRED)

add_executable(shared client.c)
target_link_libraries(shared plimem::plimem)
add_executable(static client.c)
target_link_libraries(static plimem::static)
