// A map of strings in a Boost.Interprocess segment: hashed as the cache is, or with ORDERED a tree.
// A lookup builds no string, and a put reuses the old value's storage where it can.
#include <boost/container/map.hpp>
#include <boost/container/string.hpp>
#include <boost/interprocess/allocators/allocator.hpp>
#include <boost/interprocess/managed_external_buffer.hpp>
#include <boost/interprocess/sync/interprocess_mutex.hpp>
#include <boost/unordered_map.hpp>
#include <mutex>
#include <string_view>

extern "C" {
#include "../../examples/cache/hash.h"
#include "cache_boost.h"
}

namespace {
namespace ipc = boost::interprocess;

// Its allocator takes no lock, as the table's mutex guards it too.
using Segment = ipc::managed_external_buffer;
template <class T> using Allocator = ipc::allocator<T, Segment::segment_manager>;
using String = boost::container::basic_string<char, std::char_traits<char>, Allocator<char>>;
using Pairs = Allocator<std::pair<const String, String>>;

std::string_view view(std::string_view text) { return text; }
std::string_view view(const String &text) { return {text.data(), text.size()}; }

#ifdef ORDERED
struct Less {
    using is_transparent = void;
    template <class A, class B> bool operator()(const A &a, const B &b) const { return view(a) < view(b); }
};
using Map = boost::container::map<String, String, Less, Pairs>;
Map::iterator find(Map &map, std::string_view key) { return map.find(key); }
void reserve(Map &, size_t) {}
#else
struct Hash {
    template <class A> size_t operator()(const A &a) const { return hash_of(a.data(), a.size()); }
};
struct Equal {
    template <class A, class B> bool operator()(const A &a, const B &b) const { return view(a) == view(b); }
};
using Map = boost::unordered_map<String, String, Hash, Equal, Pairs>;
Map::iterator find(Map &map, std::string_view key) { return map.find(key, Hash(), Equal()); }
void reserve(Map &map, size_t entries) { map.reserve(entries); }
#endif

struct Table {
    explicit Table(const Pairs &pairs) : map(pairs) {}
    ipc::interprocess_mutex mutex;
    Map map;
};

Segment segment;
Table *table;
} // namespace

void boost_table_new(void *memory, size_t bytes, size_t entries) {
    segment = Segment(ipc::create_only, memory, bytes);
    table = segment.construct<Table>("table")(Pairs(segment.get_segment_manager()));
    reserve(table->map, entries);
}

void boost_table_put(const char *key, size_t key_bytes, const void *value, size_t bytes) {
    const char *text = static_cast<const char *>(value);
    std::lock_guard held(table->mutex);
    if (auto found = find(table->map, {key, key_bytes}); found != table->map.end()) {
        found->second.assign(text, text + bytes);
    } else {
        Allocator<char> chars(segment.get_segment_manager());
        table->map.emplace(String(key, key_bytes, chars), String(text, bytes, chars));
    }
}

long boost_table_get(const char *key, size_t key_bytes, void *value, size_t room) {
    std::lock_guard held(table->mutex);
    auto found = find(table->map, {key, key_bytes});
    if (found == table->map.end()) return -1;
    memcpy(value, found->second.data(), std::min(room, found->second.size()));
    return found->second.size();
}

size_t boost_table_used_bytes(void) { return segment.get_size() - segment.get_free_memory(); }
