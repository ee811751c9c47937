-- Compiles templates to functions, and renders each in a coroutine, catching errors.
local function compile(template, values)
  local code = template:gsub("{{(.-)}}", "]]) emit(%1) emit([[")
  local environment = setmetatable({ emit = coroutine.yield }, { __index = values })
  return assert(load("emit([[" .. code .. "]])", "=template", "t", environment))
end
local bytes, failures = 0, 0
for i = 1, 40 do
  local values = { user = { name = "Ada" }, count = i, price = i % 9 > 0 and i * 1.25 or nil }
  local render = compile("Dear {{user.name:lower()}}, {{count}} items cost {{price * count}}.", values)
  local ok = xpcall(function()
    local pieces = {}
    for piece in coroutine.wrap(render) do pieces[#pieces + 1] = tostring(piece) end
    bytes = bytes + table.concat(pieces):len()
  end, function(message) return message:match(":%d+: (.*)") end)
  failures = failures + (ok and 0 or 1)
end
print(bytes, failures)
