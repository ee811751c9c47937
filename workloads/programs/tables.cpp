// Only ever compiled: instantiates and optimises standard containers for several record types.
#include <algorithm>
#include <map>
#include <memory>
#include <string>
#include <vector>

template <int Kind> struct Record {
    std::string name;
    long fields[Kind + 1];
};

template <int Kind> long report(const std::vector<std::string> &names) {
    std::map<std::string, std::vector<std::shared_ptr<Record<Kind>>>> groups;
    for (const auto &name : names)
        groups[name.substr(0, Kind + 1)].emplace_back(new Record<Kind>{name, {std::stol(name)}});
    long total = 0;
    for (auto &[prefix, group] : groups) {
        std::sort(group.begin(), group.end(), [](auto &a, auto &b) { return a->name < b->name; });
        total += group.front()->fields[0] * prefix.size();
    }
    if constexpr (Kind > 0) total += report<Kind - 1>(names);
    return total;
}

long report_all(const std::vector<std::string> &names) { return report<PERCENT / 50>(names); }
