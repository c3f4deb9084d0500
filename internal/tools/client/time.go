package client

import (
	"errors"
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/prometheus/common/model"
)

// firstMilliseconds is the least number that is read as milliseconds. As such it lies in 1973, and
// as seconds it would lie in the year 5138.
const firstMilliseconds = 1e11

var (
	decimalNumber = regexp.MustCompile(`^[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?$`)
	dateAlone     = regexp.MustCompile(`^\d{4}-\d\d-\d\d$`)
	// dateAndTime has the date, the hour and minute, the seconds, and the zone.
	dateAndTime = regexp.MustCompile(`(?i)^(\d{4}-\d\d-\d\d)(?:T| +)(\d\d?:\d\d)(:\d\d(?:[.,]\d+)?)? *(.*)$`)
	zoneOffset  = regexp.MustCompile(`^([+-]\d\d):?(\d\d)?$`)
)

// ParseTime reads a time of the command line, for every command: now, a time ago such as 1h, Unix
// seconds or milliseconds, RFC 3339, or a date and time as the web UI writes them. A time with no
// zone is in UTC. It gives the zero time for "".
func ParseTime(text string, now time.Time) (time.Time, error) {
	text = strings.TrimSpace(text)
	switch {
	case text == "":
		return time.Time{}, nil
	case text == "now":
		return now, nil
	case decimalNumber.MatchString(text):
		return parseUnixTime(text)
	case dateAndTime.MatchString(text):
		return parseDateAndTime(text)
	case dateAlone.MatchString(text):
		// It could mean either end of the day, or the shell may have split the time off.
		return time.Time{}, fmt.Errorf("%s has no time of day; write both within quotes, as in '%s 00:00:00'", text, text)
	}
	ago, err := model.ParseDuration(strings.TrimPrefix(strings.TrimPrefix(text, "now"), "-"))
	if err != nil {
		return time.Time{}, fmt.Errorf("expected now, a time ago such as 1h, Unix seconds or milliseconds, "+
			"or a time such as '2025-01-31 12:00:00' or 2025-01-31T12:00:00Z, not %q", text)
	}
	return now.Add(-time.Duration(ago)), nil
}

// parseUnixTime tells seconds from milliseconds by their size.
func parseUnixTime(text string) (time.Time, error) {
	number, _ := strconv.ParseFloat(text, 64) // One that is out of range comes as an infinity.
	switch {
	case math.Abs(number) < firstMilliseconds:
		return time.UnixMilli(int64(math.Round(number * 1000))), nil
	case isOfThisEra(number / 1e6):
		return time.Time{}, fmt.Errorf("%s looks like microseconds; give Unix seconds or milliseconds", text)
	case isOfThisEra(number / 1e9):
		return time.Time{}, fmt.Errorf("%s looks like nanoseconds; give Unix seconds or milliseconds", text)
	}
	// Scripts write the ends of the integers' range for "no limit", and a float cannot hold those.
	milliseconds, err := strconv.ParseInt(text, 10, 64)
	if err == nil {
		return time.UnixMilli(milliseconds), nil
	}
	if math.Abs(number) >= math.MaxInt64 {
		return time.Time{}, fmt.Errorf("%s is too large for Unix milliseconds", text)
	}
	return time.UnixMilli(int64(math.Round(number))), nil
}

// isOfThisEra reports whether Unix seconds lie between about 2010 and 2100.
func isOfThisEra(seconds float64) bool { return seconds >= 1.26e9 && seconds < 4.1e9 }

// parseDateAndTime completes the text to RFC 3339.
func parseDateAndTime(text string) (time.Time, error) {
	parts := dateAndTime.FindStringSubmatch(text)
	date, minute, seconds, zone := parts[1], parts[2], parts[3], strings.ToUpper(parts[4])
	if seconds == "" {
		seconds = ":00"
	}
	offset := zoneOffset.FindStringSubmatch(zone)
	switch {
	case zone == "" || zone == "Z" || zone == "UTC":
		zone = "Z"
	case offset == nil:
		return time.Time{}, fmt.Errorf("%q ends in %q; after a 24-hour time, write nothing for UTC, or an offset such as +01:00", text, parts[4])
	case offset[2] == "":
		zone = offset[1] + ":00"
	default:
		zone = offset[1] + ":" + offset[2]
	}
	t, err := time.Parse(time.RFC3339Nano, date+"T"+minute+seconds+zone)
	if failure, ok := errors.AsType[*time.ParseError](err); ok {
		return time.Time{}, fmt.Errorf("there is no such time as %q%s", text, failure.Message)
	}
	return t, err
}
