package web

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"net/http"
	"strconv"
	"time"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/promql/parser"

	"github.com/onset-metrics/onset/internal/query/explain"
)

// maxSeconds is about the longest time.Duration, and bounds both a window and the year.
const maxSeconds = 9e9

// MountExplain adds the route that explains a count.
func (s *Site) MountExplain(explainer explain.Explainer, p parser.Parser) {
	s.Handle("GET "+apiPrefix+"/explain", http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		matchers, queryErr := p.ParseMetricSelector(r.FormValue("query"))
		at, timeErr := parseTime(r.FormValue("time"))
		window, windowErr := parseWindow(cmp.Or(r.FormValue("window"), "5m"))
		if queryErr == nil && len(matchers) == 0 {
			queryErr = errors.New("it has no matcher")
		}
		if err := errors.Join(parameter("query, which must be a series selector", queryErr), parameter("time", timeErr), parameter("window", windowErr)); err != nil {
			replyError(w, http.StatusBadRequest, "bad_data", err)
			return
		}
		if explanation, err := explainer.Explain(r.Context(), matchers, at, window); err != nil {
			replyError(w, http.StatusUnprocessableEntity, "execution", err)
		} else {
			reply(w, explanation)
		}
	}))
}

func parameter(name string, err error) error {
	if err != nil {
		return fmt.Errorf("invalid parameter %s: %w", name, err)
	}
	return nil
}

func parseTime(text string) (time.Time, error) {
	if text == "" {
		return time.Now(), nil
	}
	if seconds, err := strconv.ParseFloat(text, 64); err == nil && math.Abs(seconds) < maxSeconds {
		return time.UnixMilli(int64(math.Round(seconds * 1000))), nil
	}
	if t, err := time.Parse(time.RFC3339Nano, text); err == nil {
		return t, nil
	}
	return time.Time{}, fmt.Errorf("%q is neither Unix seconds nor an RFC 3339 time", text)
}

func parseWindow(text string) (time.Duration, error) {
	if seconds, err := strconv.ParseFloat(text, 64); err == nil && seconds >= 0.001 && seconds < maxSeconds {
		return time.Duration(math.Round(seconds*1000)) * time.Millisecond, nil
	}
	if d, err := model.ParseDuration(text); err == nil && d > 0 {
		return time.Duration(d), nil
	}
	return 0, fmt.Errorf("%q is neither seconds nor a duration such as 5m, above zero", text)
}
