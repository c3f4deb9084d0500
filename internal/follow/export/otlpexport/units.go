package otlpexport

import "strings"

// unitCodes gives the UCUM code of the words that OpenTelemetry's translation to Prometheus writes.
var unitCodes = map[string]string{
	"nanoseconds": "ns", "microseconds": "us", "milliseconds": "ms", "seconds": "s", "minutes": "min", "hours": "h", "days": "d",
	"bytes": "By", "kilobytes": "kBy", "megabytes": "MBy", "gigabytes": "GBy", "terabytes": "TBy",
	"kibibytes": "KiBy", "mebibytes": "MiBy", "gibibytes": "GiBy", "tebibytes": "TiBy",
	"meters": "m", "grams": "g", "volts": "V", "amperes": "A", "joules": "J", "watts": "W", "hertz": "Hz", "celsius": "Cel",
	"ratio": "1", "percent": "%",
}

var periodCodes = map[string]string{"second": "s", "minute": "min", "hour": "h", "day": "d", "week": "wk", "month": "mo", "year": "a"}

// unitCode translates a Prometheus unit. Words that it does not know stay as they are.
func unitCode(unit string) string {
	code := func(codes map[string]string, word string) string {
		if code, ok := codes[word]; ok {
			return code
		}
		return word
	}
	if amount, period, ok := strings.Cut(unit, "_per_"); ok {
		return code(unitCodes, amount) + "/" + code(periodCodes, period)
	}
	return code(unitCodes, unit)
}
