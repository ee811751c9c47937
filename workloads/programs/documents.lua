-- A document store: builds nested records, writes and parses them, and indexes their words.
local percent = assert(math.tointeger(tonumber(arg[1])), "usage: documents.lua PERCENT")
local capacity = 120 * percent

local state = 1
local function random(bound)
  state = (state * 1103515245 + 12345) % 2147483648
  return (state >> 8) % bound + 1
end

local function element(depth)
  if depth == 0 or random(4) == 1 then return "w" .. random(random(50000)) end
  local node = { tag = "t" .. random(40) }
  for i = 1, random(4) do node[i] = element(depth - 1) end
  return node
end

local function write(node)
  if type(node) == "string" then return node end
  local parts = {}
  for i, child in ipairs(node) do parts[i] = write(child) end
  return "(" .. node.tag .. " " .. table.concat(parts, " ") .. " )"
end

local function parse(text)
  local open = { {} }
  for token in text:gmatch("%S+") do
    if token:byte() == 40 then
      open[#open + 1] = { tag = token:sub(2) }
    else
      local done = token == ")" and table.remove(open) or token
      table.insert(open[#open], done)
    end
  end
  return open[1][1]
end

local function each_word(node, visit)
  if type(node) == "string" then return visit(node) end
  for _, child in ipairs(node) do each_word(child, visit) end
end

local store, bytes = {}, 0
for round = 1, 3 do
  for id = 1, capacity do
    if round == 1 or random(2) == 1 then
      local text = write(element(3))
      store[id] = { text = text, tree = parse(text) }
      bytes = bytes + #text
    end
  end
  local index, words = {}, 0
  for id, document in ipairs(store) do
    each_word(document.tree, function(word)
      if not index[word] then index[word], words = {}, words + 1 end
      table.insert(index[word], id)
    end)
  end
  print(round, bytes, words, #(index.w1 or {}), store[random(capacity)].text)
end
