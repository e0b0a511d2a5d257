// Splits unquoted rows into columns in one pass, which _splitter.py calls. It is optional.
// Numbers are converted by the standard library, which rounds correctly and ignores the locale.

#include <algorithm>
#include <charconv>
#include <cstdint>
#include <limits>
#include <string>
#include <string_view>
#include <unordered_map>
#include <vector>

#if defined(_GLIBCXX_RELEASE) && _GLIBCXX_RELEASE < 12
#error "Before GCC 12, from_chars is slower than Arrow."
#endif

// A column of numbers has `numbers`, one of labels has the next two, and one that is not read has none.
struct Column {
    double* numbers;
    int32_t* codes;
    int64_t* spans;  // The start and length of each distinct label.
    int64_t n_labels;
};

namespace {

class Labels {
public:
    // Returns false if there are too many.
    bool store(std::string_view cell, const char* text, int64_t row, int64_t most, Column& column) {
        if (row == 0 || cell != last_) {
            auto [entry, is_new] = codes_.try_emplace(cell, column.n_labels);
            if (is_new) {
                if (column.n_labels == most) return false;
                column.spans[2 * column.n_labels] = cell.data() - text;
                column.spans[2 * column.n_labels++ + 1] = cell.size();
            }
            last_ = cell;
            last_code_ = entry->second;
        }
        column.codes[row] = last_code_;
        return true;
    }

private:
    std::unordered_map<std::string_view, int32_t> codes_;
    std::string_view last_;
    int32_t last_code_ = 0;
};

// With decimal points and exponents in e. A point that is not the decimal mark becomes no number at all.
std::string respelled(std::string_view text, char mark) {
    std::string result(text);
    std::transform(result.begin(), result.end(), result.begin(), [mark](char c) -> char {
        return c == mark ? '.' : c == '.' ? '?' : c == 'd' || c == 'D' ? 'e' : c;
    });
    return result;
}

bool split(std::string_view text, const char* numbers, char delimiter, Column* columns, int64_t width,
           int64_t n_rows, int64_t most_labels) {
    const bool is_spaced = delimiter == ' ';
    auto is_padding = [=](char c) { return c == ' ' || (is_spaced && c == '\t'); };
    // The last three are not followed by anything that is expected, and so make the row fail.
    bool ends_cell[256] = {};
    for (unsigned char c : {delimiter, is_spaced ? '\t' : delimiter, '\r', '\n', '"', '#', '\0'}) {
        ends_cell[c] = true;
    }
    auto is_end = [&](size_t at) { return ends_cell[static_cast<unsigned char>(text[at])]; };

    std::vector<Labels> labels(width);
    size_t at = 0;  // No loop passes a line feed, and the text ends in one.
    for (int64_t row = 0; row < n_rows && at < text.size(); ++row) {
        for (int64_t index = 0; index < width; ++index) {
            Column& column = columns[index];
            while (is_padding(text[at])) ++at;
            const size_t start = at;
            if (column.numbers && is_end(at)) {
                column.numbers[row] = std::numeric_limits<double>::quiet_NaN();
            } else if (column.numbers) {
                auto [stop, error] = std::from_chars(numbers + at, numbers + text.size(), column.numbers[row]);
                if (error != std::errc()) return false;
                at = stop - numbers;
            } else {
                while (!is_end(at)) ++at;
                const std::string_view cell(text.data() + start, at - start);
                if (column.codes && !labels[index].store(cell, text.data(), row, most_labels, column)) {
                    return false;
                }
            }
            if (is_spaced && (at == start || !is_end(at))) return false;
            while (is_padding(text[at])) ++at;
            if (index == width - 1) {
                at += text[at] == '\r';
                if (text[at++] != '\n') return false;
            } else if (!is_spaced && text[at++] != delimiter) {
                return false;
            }
        }
    }
    return at == text.size();
}

}  // namespace

// Whether every line is a row of `width` cells. `n_rows` counts the line feeds, and the arrays have room for it.
extern "C" bool halobpm_split(const char* text, int64_t size, char delimiter, char mark, bool respell,
                              Column* columns, int64_t width, int64_t n_rows, int64_t most_labels) {
    if (size == 0 || width == 0 || text[size - 1] != '\n' || mark == delimiter) return false;
    try {
        const std::string_view view(text, size);
        const std::string copy = respell ? respelled(view, mark) : std::string();
        return split(view, respell ? copy.data() : text, delimiter, columns, width, n_rows, most_labels);
    } catch (const std::bad_alloc&) {
        return false;
    }
}
