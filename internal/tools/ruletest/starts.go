package ruletest

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/prometheus/common/model"
)

// startOffset is where a sample's start lies, counted from the sample's own time.
type startOffset struct {
	milliseconds int64
	isGiven      bool
}

var (
	// missingStarts matches _ and _x3.
	missingStarts = regexp.MustCompile(`^_(?:x([1-9]\d*))?$`)
	// givenStarts matches -1m, -1mx3 and -1m-30sx3. Its groups are the first offset, the step and the count.
	givenStarts = regexp.MustCompile(`^([+-]?\d[\da-wyz]*)(?:([+-]{1,2}\d[\da-wyz]*)?x(\d+))?$`)
)

// parseStarts reads the notation that Prometheus's PromQL tests have for starts. It is that of
// values, with durations for numbers.
func parseStarts(text string) ([]startOffset, error) {
	var starts []startOffset
	for word := range strings.FieldsSeq(text) {
		more, err := expandStarts(word)
		if err != nil {
			return nil, fmt.Errorf("the start %q: %w", word, err)
		}
		starts = append(starts, more...)
	}
	return starts, nil
}

func expandStarts(word string) ([]startOffset, error) {
	missing := missingStarts.FindStringSubmatch(word)
	if missing != nil {
		count, err := parseCount(missing[1])
		return make([]startOffset, max(count, 1)), err
	}
	given := givenStarts.FindStringSubmatch(word)
	if given == nil {
		return nil, errors.New("expected a form such as _, -1m, -1mx5 or -1m-1mx5")
	}
	first, firstErr := parseOffset(given[1])
	step, stepErr := parseOffset(given[2])
	further, countErr := parseCount(given[3])
	if err := cmp.Or(firstErr, stepErr, countErr); err != nil {
		return nil, err
	}
	starts := make([]startOffset, 1+further)
	for i := range starts {
		starts[i] = startOffset{first + int64(i)*step, true}
	}
	return starts, nil
}

// parseCount takes no text for 0.
func parseCount(digits string) (int, error) {
	count, err := strconv.Atoi("0" + digits)
	if err != nil || count > maxInputValues {
		return 0, errors.New("the count is too large")
	}
	return count, nil
}

// parseOffset returns the milliseconds of a duration with any signs before it. It takes no text for 0.
func parseOffset(text string) (int64, error) {
	if text == "" {
		return 0, nil
	}
	d, err := model.ParseDuration(strings.TrimLeft(text, "+-"))
	if strings.Count(text, "-")%2 == 1 {
		d = -d
	}
	return time.Duration(d).Milliseconds(), err
}
