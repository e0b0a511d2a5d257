// Splits rows into columns in one pass, which _splitter.py calls. It is optional.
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

// Walks through a text that ends in a line feed, which only `pass_line_end` passes.
class Cursor {
public:
    // `numbers` is the text itself or its respelling.
    Cursor(std::string_view text, const char* numbers, char delimiter)
        : text_(text), numbers_(numbers), delimiter_(delimiter), is_spaced_(delimiter == ' ') {
        // A cell that stops at one of the last three is followed by no delimiter, and so makes its row fail.
        for (unsigned char c : {'\r', '\n', '"', '#', '\0'}) ends_[false][c] = ends_[true][c] = true;
        for (unsigned char c : {delimiter, is_spaced_ ? '\t' : delimiter}) ends_[false][c] = true;
    }

    bool is_done() const { return at_ == text_.size(); }

    bool open_cell() {
        pass_padding();
        if (is_spaced_ && (text_[at_] == '\r' || text_[at_] == '\n')) return false;
        is_quoted_ = pass('"');
        return true;
    }

    bool read_number(double& number) {
        auto [stop, error] = std::from_chars(numbers_ + at_, numbers_ + text_.size(), number);
        if (error == std::errc()) {
            at_ = stop - numbers_;
            return true;
        }
        number = std::numeric_limits<double>::quiet_NaN();
        const std::string_view cell = read_text({});
        return cell.empty() || cell == "NA";
    }

    // A label is mostly the one above it, which is quicker to compare than to walk through.
    std::string_view read_text(std::string_view likely) {
        const size_t start = at_;
        if (likely.size() > 4 && text_.substr(at_, likely.size()) == likely) at_ += likely.size();
        while (!is_at_end()) ++at_;
        return text_.substr(start, at_ - start);
    }

    bool close_cell(bool is_last) {
        if (is_quoted_ && !pass('"')) return false;
        if (is_spaced_ && !is_padding(text_[at_]) && !is_last) return false;
        if (is_spaced_ || !is_quoted_) pass_padding();
        return is_last ? pass_line_end() : is_spaced_ || pass(delimiter_);
    }

    bool is_quoted() const { return is_quoted_; }

private:
    bool is_at_end() const { return ends_[is_quoted_][static_cast<unsigned char>(text_[at_])]; }
    bool is_padding(char c) const { return c == ' ' || (is_spaced_ && c == '\t'); }

    void pass_padding() {
        while (is_padding(text_[at_])) ++at_;
    }

    bool pass(char c) {
        if (text_[at_] != c) return false;
        ++at_;
        return true;
    }

    bool pass_line_end() {
        pass('\r');
        return pass('\n');
    }

    const std::string_view text_;
    const char* const numbers_;
    const char delimiter_;
    const bool is_spaced_;
    bool ends_[2][256] = {};  // Outside and inside quotation marks.
    size_t at_ = 0;
    bool is_quoted_ = false;
};

bool split(std::string_view text, const char* numbers, char delimiter, Column* columns, int64_t width,
           int64_t n_rows, int64_t most_labels) {
    Cursor cursor(text, numbers, delimiter);
    std::vector<Labels> labels(width);
    std::vector<std::string_view> above(width);
    for (int64_t row = 0; row < n_rows && !cursor.is_done(); ++row) {
        for (int64_t index = 0; index < width; ++index) {
            Column& column = columns[index];
            if (!cursor.open_cell()) return false;
            if (column.numbers) {
                if (!cursor.read_number(column.numbers[row])) return false;
            } else {
                const std::string_view cell = cursor.read_text(above[index]);
                above[index] = cursor.is_quoted() ? std::string_view() : cell;  // It may hold a delimiter.
                if (column.codes && !labels[index].store(cell, text.data(), row, most_labels, column)) {
                    return false;
                }
            }
            if (!cursor.close_cell(index == width - 1)) return false;
        }
    }
    return cursor.is_done();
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
