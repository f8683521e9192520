// Declares lambdaci's keywords to Psi4, which takes options only from compiled plugins.
//
// Python hands the declarations over before Psi4 loads this file, so that they stand in one place.
// The members of psi::Options are looked up in the running Psi4, so neither its headers nor its
// libraries are needed to build. Leaving that to the loader would take making Psi4's symbols global,
// and with them those of its HDF5, which h5py and trexio would then take for their own.

#include <dlfcn.h>

#include <string>
#include <typeinfo>
#include <vector>

namespace psi {
class Options;
}

namespace {
struct Keyword {
    std::string name;
    std::string kind;  // the name of a Python type
    double number;
    std::string text;
};

std::vector<Keyword> keywords;

bool (*read_globals)(const psi::Options*);
void (*add_bool)(psi::Options*, std::string key, bool value);
void (*add_int)(psi::Options*, std::string key, int value);
void (*add_double)(psi::Options*, std::string key, double value);
void (*add_str_i)(psi::Options*, std::string key, std::string value, std::string choices);
void (*add_array)(psi::Options*, std::string key);

// A member's symbol spells its arguments as the name of its type does, in any standard library.
template <typename... Arguments>
bool find(void* psi4, const std::string& name, void (*&member)(psi::Options*, Arguments...)) {
    const std::string type = typeid(void (psi::Options::*)(Arguments...)).name();
    const std::size_t start = type.find("Fv") + 2;
    const std::string symbol = "_ZN3psi7Options" + std::to_string(name.size()) + name + "E" +
                               type.substr(start, type.size() - 1 - start);
    member = reinterpret_cast<void (*)(psi::Options*, Arguments...)>(dlsym(psi4, symbol.c_str()));
    return member != nullptr;
}
}  // namespace

extern "C" {

// `psi4` is the handle of Psi4's library. Returns whether it has all that is needed.
int lambdaci_connect(void* psi4) {
    read_globals = reinterpret_cast<bool (*)(const psi::Options*)>(
        dlsym(psi4, "_ZNK3psi7Options12read_globalsEv"));
    return read_globals && find(psi4, "add_bool", add_bool) && find(psi4, "add_int", add_int) &&
           find(psi4, "add_double", add_double) && find(psi4, "add_str_i", add_str_i) &&
           find(psi4, "add_array", add_array);
}

void lambdaci_declare(const char* name, const char* kind, double number, const char* text) {
    keywords.push_back({name, kind, number, text});
}

// Psi4 calls this on loading the file, after each clean_options, and before each use of the module.
int read_options(std::string module, psi::Options& options) {
    if (module != "LAMBDACI" && !read_globals(&options)) return 1;
    for (const Keyword& keyword : keywords) {
        if (keyword.kind == "bool") {
            add_bool(&options, keyword.name, keyword.number != 0);
        } else if (keyword.kind == "int") {
            add_int(&options, keyword.name, static_cast<int>(keyword.number));
        } else if (keyword.kind == "float") {
            add_double(&options, keyword.name, keyword.number);
        } else if (keyword.kind == "str") {
            add_str_i(&options, keyword.name, keyword.text, "");
        } else {
            add_array(&options, keyword.name);
        }
    }
    return 1;
}

// Psi4 wants an entry point named after the file. The work is done in Python, so none calls it.
void lambdaci() {}
}
