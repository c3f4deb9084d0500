package main

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/alecthomas/kingpin/v2"
)

// blameFlag returns an error that names the flag at fault, which the parser's own errors often do
// not. It sets the flags again to find that one. If no flag is at fault, it returns the cause.
func (c *cli) blameFlag(args []string, cause error) error {
	parsed, _ := c.ParseContext(args) // After an error, it holds what came before.
	if parsed == nil {
		return cause
	}
	for _, element := range parsed.Elements {
		clause, isFlag := element.Clause.(*kingpin.FlagClause)
		if !isFlag {
			continue
		}
		flag := clause.Model()
		if flag.IsBoolFlag() && hasValue(args, flag.Name) {
			return fmt.Errorf("--%s takes no value: write --%[1]s or --no-%[1]s", flag.Name)
		}
		if err := flag.Value.Set(*element.Value); err != nil {
			return fmt.Errorf("--%s: %s", flag.Name, describeValueError(err))
		}
	}
	if strings.HasPrefix(cause.Error(), "unknown short flag") {
		for _, arg := range args {
			name, _, _ := strings.Cut(arg, "=")
			if len(name) > len("-h") && name[0] == '-' && name[1] != '-' {
				return fmt.Errorf("%s: a flag begins with two dashes", name)
			}
		}
	}
	return cause
}

func hasValue(args []string, flag string) bool {
	return slices.ContainsFunc(args, func(arg string) bool {
		return strings.HasPrefix(arg, "--"+flag+"=") || strings.HasPrefix(arg, "--no-"+flag+"=")
	})
}

// describeValueError leaves out the names of the Go packages that read values.
func describeValueError(err error) string {
	failure, isNumber := errors.AsType[*strconv.NumError](err)
	switch {
	case isNumber && errors.Is(err, strconv.ErrRange):
		return failure.Num + " is out of range"
	case isNumber:
		return fmt.Sprintf("expected a number, not %q", failure.Num)
	case strings.HasPrefix(err.Error(), "units: "):
		return "expected a size such as 512MB or 10GB"
	}
	return strings.TrimPrefix(strings.TrimPrefix(err.Error(), "time: "), "enum ")
}
