-- Allocates hard in five ways, and checks each result against one worked out another way.

local function tree(depth)
  return depth == 0 and {} or { tree(depth - 1), tree(depth - 1) }
end

local function count(node)
  return node[1] and 1 + count(node[1]) + count(node[2]) or 1
end

local function trees()
  local long_lived, nodes = tree(16), 0
  for depth = 4, 16, 4 do
    for _ = 1, 1 << (18 - depth) do
      local found = count(tree(depth))
      assert(found == (2 << depth) - 1)
      nodes = nodes + found
    end
  end
  assert(count(long_lived) == (2 << 16) - 1)
  return nodes, "tree nodes"
end

local function strings()
  local kept, total = {}, 300000
  for i = 1, total do
    local slot = i * 7919 % 10000
    local old = kept[slot]
    if old then
      local number, padding = old:match("^(%d+):(x*)$")
      assert(tonumber(number) == i - 10000 and #padding == (i - 10000) % 700)
    end
    kept[slot] = i .. ":" .. ("x"):rep(i % 700)
  end
  return total, "strings of up to 700 bytes"
end

local function growing_tables()
  local total = 0
  for power = 1, 20 do
    local length, array, sum = 1 << power, {}, 0
    for i = 1, length do array[i] = i end
    for _, value in ipairs(array) do sum = sum + value end
    assert(sum == length * (length + 1) // 2)
    total = total + length
  end
  return total, "elements of growing tables"
end

local function closures()
  local total, adders = 500000, {}
  for i = 1, total do
    local slot = i % 5000
    assert(i <= 5000 or adders[slot](5000) == i)
    adders[slot] = function(x) return x + i end
  end
  return total, "closures"
end

local function coroutines()
  local total = 50000
  local function descend(depth)
    return depth == 0 and coroutine.yield() or 1 + descend(depth - 1)
  end
  for i = 1, total do
    local resume = coroutine.wrap(descend)
    resume(i % 50)
    assert(resume(i) == i + i % 50)
  end
  return total, "coroutines"
end

print(_VERSION .. " on plimem")
for _, job in ipairs { trees, strings, growing_tables, closures, coroutines } do
  local began = os.clock()
  local total, what = job()
  print(("  %8d %-27s checked in %.2f s"):format(total, what, os.clock() - began))
end
