-- Coroutines and queues.
local function numbers(limit)
  return coroutine.wrap(function() for i = 1, limit do coroutine.yield(i) end end)
end
local queue, done = {}, {}
for id = 1, 20 do
  table.insert(queue, coroutine.create(function(scale)
    local sum = 0
    for n in numbers(id * 3) do sum = sum + n * scale; coroutine.yield() end
    return id, sum
  end))
end
while #queue > 0 do
  local task = table.remove(queue, 1)
  local _, id, sum = coroutine.resume(task, 2)
  if coroutine.status(task) == "dead" then done[id] = sum else table.insert(queue, task) end
end
for id, sum in ipairs(done) do io.write(id, ":", sum, " ") end
print(table.unpack(done, 1, 3))
