-- Encodes records as JSON, and parses them back.
local function encode(value)
  if type(value) == "string" then return '"' .. value:gsub('["\\]', "\\%0") .. '"' end
  if type(value) ~= "table" then return tostring(value) end
  local out = {}
  if #value > 0 then
    for i, item in ipairs(value) do out[i] = encode(item) end
    return "[" .. table.concat(out, ",") .. "]"
  end
  for key, item in pairs(value) do table.insert(out, encode(key) .. ":" .. encode(item)) end
  table.sort(out)
  return "{" .. table.concat(out, ",") .. "}"
end
local function decode(text, at)
  local first = text:sub(at, at)
  if first == '"' then return text:match('^"([^"]*)"()', at) end
  if first ~= "[" and first ~= "{" then
    local word, after = text:match("^([%w.+-]+)()", at)
    return tonumber(word) or word == "true", after
  end
  local result = {}
  repeat
    local key = #result + 1
    if first == "{" then key, at = decode(text, at + 1) end
    result[key], at = decode(text, at + 1)
  until text:byte(at) ~= 44
  return result, at + 1
end
local records = {}
for i = 1, 50 do records[i] = { id = i, name = "user" .. i, score = i / 8, tags = { "a", i % 2 == 0 } } end
local text = encode(records)
print(#text, encode((decode(text, 1))) == text)
