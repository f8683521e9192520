// Declares lambdaci's keywords to Psi4, which takes options only from compiled plugins.
//
// Python hands the declarations over before Psi4 loads this file, so that they stand in one place.
// The class below repeats just the members of psi::Options that are called. Their symbols are
// found in the running Psi4, so neither its headers nor its libraries are needed to build.

#include <string>
#include <vector>

namespace psi {
class Options {
  public:
    bool read_globals() const;
    void add_bool(std::string key, bool value);
    void add_int(std::string key, int value);
    void add_double(std::string key, double value);
    void add_str_i(std::string key, std::string value, std::string choices);
    void add_array(std::string key);
};
}  // namespace psi

namespace {
struct Keyword {
    std::string name;
    std::string kind;  // the name of a Python type
    double number;
    std::string text;
};

std::vector<Keyword> keywords;
}  // namespace

extern "C" {

void lambdaci_declare(const char* name, const char* kind, double number, const char* text) {
    keywords.push_back({name, kind, number, text});
}

// Psi4 calls this on loading the file, after each clean_options, and before each use of the module.
int read_options(std::string module, psi::Options& options) {
    if (module != "LAMBDACI" && !options.read_globals()) return 1;
    for (const Keyword& keyword : keywords) {
        if (keyword.kind == "bool") {
            options.add_bool(keyword.name, keyword.number != 0);
        } else if (keyword.kind == "int") {
            options.add_int(keyword.name, static_cast<int>(keyword.number));
        } else if (keyword.kind == "float") {
            options.add_double(keyword.name, keyword.number);
        } else if (keyword.kind == "str") {
            options.add_str_i(keyword.name, keyword.text, "");
        } else {
            options.add_array(keyword.name);
        }
    }
    return 1;
}

// Psi4 wants an entry point named after the file. The work is done in Python, so none calls it.
void lambdaci() {}
}
