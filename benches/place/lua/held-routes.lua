-- Shortest paths on a random graph, with a heap of objects.
local Heap = {}
function Heap:push(item)
  local at = #self + 1
  while at > 1 and item < self[at // 2] do self[at], at = self[at // 2], at // 2 end
  self[at] = item
end
function Heap:pop()
  local top, last, at = self[1], table.remove(self), 1
  while self[at * 2] do
    local child = at * 2
    if self[child + 1] and self[child + 1] < self[child] then child = child + 1 end
    if not (self[child] < last) then break end
    self[at], at = self[child], child
  end
  if self[1] then self[at] = last end
  return top
end
math.randomseed(7)
local edges, Step = {}, { __lt = function(a, b) return a.cost < b.cost end }
for node = 1, 150 do
  edges[node] = {}
  for _ = 1, 4 do edges[node][math.random(150)] = math.random() * 10 end
end
local heap, costs, longest = setmetatable({}, { __index = Heap }), {}, 0
heap:push(setmetatable({ node = 1, cost = 0 }, Step))
while heap[1] do
  local step = heap:pop()
  if not costs[step.node] then
    costs[step.node], longest = step.cost, math.max(longest, step.cost)
    for node, cost in next, edges[step.node] do
      heap:push(setmetatable({ node = node, cost = step.cost + cost }, Step))
    end
  end
end
print(("%.3f"):format(longest))
