-- Recursion, small tables and the collector.
local function build(depth)
  if depth == 0 then return {} end
  return { build(depth - 1), build(depth - 1) }
end
local function count(tree) return tree[1] and 1 + count(tree[1]) + count(tree[2]) or 1 end
local kept = build(8)
for depth = 2, 6, 2 do
  local total = 0
  for _ = 1, 1 << (8 - depth) do total = total + count(build(depth)) end
  print(depth, total)
end
collectgarbage()
print(count(kept))
