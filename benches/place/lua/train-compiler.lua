-- Generates source, and loads it.
local total = 0
for i = 1, 60 do
  local source = [[
    local t, n = { a = 1, [2] = "two\n", 3.5 }, ]] .. i .. [[

    repeat n = n - 1 until n < 5 or not t.a
    while true do
      if n >= 10 then break elseif n ~= 7 then n = n + 2 else n = -n & 15 end
    end
    return n + #t[2] ]]
  total = total + assert(load(source, "=generated"))()
end
print(total, load("return +"))
