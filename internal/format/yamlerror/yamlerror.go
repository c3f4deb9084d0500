// Package yamlerror puts the errors of the YAML decoders in the terms of the person who wrote the
// file. The decoders name Go types, and quote values that may be secrets.
package yamlerror

import (
	"cmp"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// A decoder lists its errors after listHeading, each after listItem and its line number.
const (
	listHeading = "yaml: unmarshal errors:"
	listItem    = "\n  line "
)

var (
	leadingLine  = regexp.MustCompile(`^line \d+: `)
	unknownField = regexp.MustCompile(`(?s)^field ([^\s:=]*).* not found in type .+$`)
	repeatedKey  = regexp.MustCompile(`(?s)^(?:field (.*) already set in type|(?:mapping )?key "?(.*?)"? already (?:set in map|defined))`)
	wrongType    = regexp.MustCompile("(?s)^cannot unmarshal !!(\\w+)(?: `.*`)? into (\\S+)")
	complexKey   = regexp.MustCompile(`(?s)yaml: invalid map key: .*`)
)

// ComplexKey is what to say of a key that is a list or a section, as {{ a template }} is.
const ComplexKey = "a key must be text; if this is a template, put it in quotes"

// Home says where a setting of some name belongs, as in "under onset", or returns "".
type Home func(key string) string

// Split returns each error of a decoder's list, with its line, and the text before the list.
// Any other message is one error.
func Split(message string) (before string, errs []string) {
	before, list, found := strings.Cut(message, listHeading+listItem)
	if !found {
		return "", []string{message}
	}
	for item := range strings.SplitSeq(list, listItem) {
		errs = append(errs, "line "+item)
	}
	return before, errs
}

// IsDecoding reports whether one error, without its line, is about a key or the kind of a value.
func IsDecoding(message string) bool {
	return unknownField.MatchString(message) || repeatedKey.MatchString(message) || wrongType.MatchString(message)
}

// Reword rewrites the decoder's errors in a message, and leaves the rest. home may be nil.
func Reword(message string, home Home) string {
	before, errs := Split(message)
	for i, text := range errs {
		line := leadingLine.FindString(text)
		errs[i] = line + rewordOne(text[len(line):], home)
	}
	return before + strings.Join(errs, "; ")
}

// Error is Reword for an error that is not nil. The result matches the same causes.
func Error(err error, home Home) error {
	return rewordedError{text: Reword(err.Error(), home), cause: err}
}

type rewordedError struct {
	text  string
	cause error
}

func (e rewordedError) Error() string { return e.text }
func (e rewordedError) Unwrap() error { return e.cause }

func rewordOne(message string, home Home) string {
	switch {
	case unknownField.MatchString(message):
		return NoSuchSetting(unknownField.FindStringSubmatch(message)[1], home)
	case repeatedKey.MatchString(message):
		match := repeatedKey.FindStringSubmatch(message)
		return strconv.Quote(cmp.Or(match[1], match[2])) + " is given twice"
	case wrongType.MatchString(message):
		match := wrongType.FindStringSubmatch(message)
		found := map[string]string{"seq": "a list", "map": "a section", "str": "text"}[match[1]]
		return "expected " + describeType(match[2], match[1]) + ", not " + cmp.Or(found, "this value")
	}
	return complexKey.ReplaceAllString(message, ComplexKey)
}

// NoSuchSetting describes a key that has no meaning where it stands. home may be nil.
func NoSuchSetting(key string, home Home) string {
	message := "there is no setting " + strconv.Quote(key) + " here"
	if home == nil || home(key) == "" {
		return message
	}
	return message + ": it belongs " + home(key)
}

// describeType says what a Go type looks like in YAML, given the tag that could not be read into it.
func describeType(goType, refusedTag string) string {
	endsIn := func(suffixes ...string) bool {
		return slices.ContainsFunc(suffixes, func(suffix string) bool { return strings.HasSuffix(goType, suffix) })
	}
	switch {
	case strings.HasPrefix(goType, "map["):
		return "a section of settings"
	case strings.HasPrefix(goType, "[]"), endsIn("Configs", "LabelNames"):
		return "a list"
	case goType == "bool":
		return "true or false"
	case strings.HasPrefix(goType, "uint"):
		return "a whole number from 0 up"
	case strings.HasPrefix(goType, "int"):
		return "a whole number"
	case strings.HasPrefix(goType, "float"):
		return "a number"
	case refusedTag == "map", endsIn("string", "Secret", "Value", "Name", "Bytes", "Protocol", "Duration"):
		return "a single value"
	}
	return "a section of settings"
}
