-- Floating point, arrays and formatting.
local sieve, primes = {}, 0
for i = 2, 3000 do
  if not sieve[i] then
    primes = primes + 1
    for j = i * i, 3000, i do sieve[j] = true end
  end
end
local sum, highest = 0.0, -math.huge
for i = 1, 1500 do
  local x = math.sin(i / 7) * math.sqrt(i) + 2 ^ (i % 5) // 1.5
  sum, highest = sum + math.abs(x) % 3, math.max(highest, math.floor(x))
end
io.write(string.format("%d %.4f %d\n", primes, sum, highest), tostring(sum / 3), "\n")
print(tonumber("0x10") + tonumber("2.5e1"))
