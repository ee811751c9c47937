-- Patterns, string building and sorting.
local parts = {}
for i = 1, 400 do parts[i] = ("%s%d"):format(string.char(97 + i % 26):rep(1 + i % 4), i % 7) end
local text, counts, words = table.concat(parts, " "), {}, {}
for word in text:gmatch("%a+") do counts[word] = (counts[word] or 0) + 1 end
for word in pairs(counts) do words[#words + 1] = word end
table.sort(words)
for i = 1, 5 do print(words[i]:upper() .. "=" .. counts[words[i]]) end
print(select(2, text:gsub("(%a)(%d)", "%2%1")), text:find("zz", 1, true), text:sub(-9):reverse())
