package check

import (
	"cmp"
	"regexp"
	"strconv"
	"strings"
)

var (
	unknownField = regexp.MustCompile(`(?s)^field ([^\s:=]*).* not found in type \S+$`)
	repeatedKey  = regexp.MustCompile(`(?s)^(field .* already set in type|(mapping )?key .* already (set in map|defined))`)
	wrongType    = regexp.MustCompile("(?s)^cannot unmarshal !!(\\w+)(?: `.*`)? into (\\S+)")
)

func isDecodingError(message string) bool {
	return unknownField.MatchString(message) || repeatedKey.MatchString(message) || wrongType.MatchString(message)
}

// reword puts the YAML decoder's errors in the user's terms, without the values that they quote.
func reword(culprit *node, message string) string {
	if match := unknownField.FindStringSubmatch(message); match != nil {
		return "there is no setting " + strconv.Quote(match[1]) + " here"
	}
	if repeatedKey.MatchString(message) {
		return strconv.Quote(culprit.name()) + " is given twice"
	}
	if match := wrongType.FindStringSubmatch(message); match != nil {
		found := map[string]string{"seq": "a list", "map": "a section", "str": "text"}[match[1]]
		message = "expected " + describeType(match[2]) + ", not " + cmp.Or(found, "this value")
	}
	for n := culprit; n != nil; n = n.parent {
		if name := n.name(); name != "" {
			if !strings.Contains(message, name) || strings.HasPrefix(message, "expected ") {
				return name + ": " + message
			}
			break
		}
	}
	return message
}

func describeType(goType string) string {
	switch {
	case strings.HasPrefix(goType, "[]"), strings.HasSuffix(goType, "Configs"), strings.HasSuffix(goType, "LabelNames"):
		return "a list"
	case goType == "bool":
		return "true or false"
	case strings.HasPrefix(goType, "uint"):
		return "a whole number from 0 up"
	case strings.HasPrefix(goType, "int"):
		return "a whole number"
	case strings.HasPrefix(goType, "float"):
		return "a number"
	case goType == "string", strings.HasSuffix(goType, "Secret"), strings.HasSuffix(goType, "Value"):
		return "a single value"
	}
	return "a section of settings"
}
