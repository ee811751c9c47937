-- Metatables, closures, variable arguments and errors.
local Vector = {}
Vector.__index = Vector
local function vector(x, y) return setmetatable({ x = x, y = y }, Vector) end
Vector.__add = function(a, b) return vector(a.x + b.x, a.y + b.y) end
Vector.__eq = function(a, b) return a.x == b.x and a.y == b.y end
Vector.__tostring = function(a) return "(" .. a.x .. ", " .. a.y .. ")" end
function Vector:checked()
  if self.x % 7 == 0 then error("a multiple of seven") end
  return self
end
local function adder(step) return function(...) return select("#", ...) + step end end
local total, failures = vector(0, 0), 0
for i = 1, 600 do
  local ok, value = pcall(Vector.checked, vector(i, adder(i)(1, 2, 3)))
  if ok and type(value) == "table" then total = total + value else failures = failures + 1 end
end
print(total, failures, total == vector(0, 0), assert(getmetatable(total)) == Vector)
