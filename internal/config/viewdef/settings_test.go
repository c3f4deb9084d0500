package viewdef

import (
	"fmt"
	"math/rand/v2"
	"regexp"
	"slices"
	"strings"
	"testing"

	"go.yaml.in/yaml/v2"
)

func parse(t *testing.T, text string) ([]*Definition, *Fault) {
	t.Helper()
	var byName map[string]Settings
	if err := yaml.UnmarshalStrict([]byte(text), &byName); err != nil {
		t.Fatal(err)
	}
	return Define(byName)
}

func TestViewsThatAreRefused(t *testing.T) {
	for config, want := range map[string]string{
		`v: {output: b}`:                                                                                 "v.match: a view needs a selector",
		`v: {match: "rate(a[1m])", output: b}`:                                                           "with no function or range: 1:5: parse error",
		`v: {match: '{job=~".*"}', output: "b*"}`:                                                        "v.match: the selector needs a name",
		`v: {match: a}`:                                                                                  "v.output: a view needs an output",
		`v: {match: a, output: "*:1m"}`:                                                                  "v.output: \"*:1m\" is neither",
		`v: {match: '{job="a"}', output: b}`:                                                             "v.output: the selector may match several",
		`v: {match: a, output: b, interval: 10ms}`:                                                       "v.interval: must be from 1s to 1d",
		`v: {match: a, output: b, keep: [], drop: [x]}`:                                                  "v.drop: give keep or drop",
		`v: {match: a, output: b, keep: [__name__]}`:                                                     "v.keep: \"__name__\" is not",
		`v: {match: a, output: b, drop: [le]}`:                                                           "v.drop: le cannot",
		`v: {match: a, output: b, gauges: mean}`:                                                         "v.gauges: \"mean\" is not one of sum,",
		`v: {match: a, output: b, max_scale: 9}`:                                                         "v.max_scale: must be from -4 to 8",
		`v: {match: a, output: b, max_buckets: -1}`:                                                      "v.max_buckets: must be at least 4",
		`v: {match: a, output: a, drop: [pod]}`:                                                          "v.match: the view would feed itself;",
		`v: {match: a, output: a_sum}`:                                                                   "feed itself;",
		`v: {match: '{job="a"}', output: "b:*"}`:                                                         "feed itself;",
		`v: {match: '{__name__=~"a.*"}', output: "all:*"}`:                                               "feed itself;",
		`v: {match: '{__name__=~"(?i).*_TOTAL"}', output: "b:*"}`:                                        "feed itself;",
		`v: {match: '{__name__=~".+",pod=""}', output: "b*", keep: []}`:                                  "feed itself;",
		`{u: {match: a, output: b}, v: {match: b, output: c}, w: {match: c, output: a}}`:                 `u.match: the view would feed itself, through view "v", through view "w"`,
		`{v: {match: a, output: c}, w: {match: b, output: c}}`:                                           `w.output: it may write the same series as view "v"`,
		`{v: {match: '{job="a",onset_view=""}', output: "*"}, w: {match: a, output: b, keep: []}}`:       `w.match: the view would count events twice, as it selects both the input and the output of view "v"`,
		`{v: {match: 'a{pod!=""}', output: a, drop: [pod]}, w: {match: a, output: b}}`:                   "count events twice",
		`{v: {match: a, output: c}, w: {match: b, output: c_count}}`:                                     "same series",
		`{v: {match: a, output: "x:a"}, w: {match: '{__name__=~"a|b"}', output: "x:*"}}`:                 "same series",
		`{v: {match: 'a{job="1"}', output: c, keep: []}, w: {match: 'a{job="2"}', output: c, keep: []}}`: "same series",
	} {
		_, fault := parse(t, config)
		if fault == nil {
			t.Errorf("%s is accepted", config)
		} else if got := fmt.Sprintf("%s.%s: %v", fault.View, fault.Key, fault.Err); !strings.Contains(got, want) {
			t.Errorf("%s:\n got %s\nwant %s", config, got, want)
		}
	}
}

func TestViewsThatAreAccepted(t *testing.T) {
	for _, config := range []string{
		`v: {match: '{job="a",onset_view=""}', output: "*"}`,
		`v: {match: '{job="a"}', output: "b:*", drop: [job]}`,
		`v: {match: '{job="a",__name__!~"b:.*"}', output: "b:*"}`,
		`v: {match: '{__name__=~"http_.*"}', output: "h:*"}`,
		`v: {match: '{__name__=~"[a-z_]+_total"}', output: "all:*"}`,
		`{v: {match: a, output: b}, w: {match: b, output: c}, x: {match: a, output: d}}`,
		`{v: {match: '{__name__=~"a.*"}', output: "x:*"}, w: {match: '{__name__=~"b.*"}', output: "x:*"}}`,
		`{v: {match: 'a{pod!=""}', output: "*", drop: [pod]}, w: {match: 'a{onset_view="v"}', output: b}, x: {match: 'a{onset_view=""}', output: c}}`,
		`{v: {match: 'a{pod!=""}', output: "*", drop: [pod]}, w: {match: 'a{pod=""}', output: b}}`,
		`{v: {match: a, output: b}, w: {match: '{__name__=~"a|b"}', output: "w:*"}}`,
		`{v: {match: 'a{job="1"}', output: c}, w: {match: 'a{job="2"}', output: c}}`,
	} {
		if _, fault := parse(t, config); fault != nil {
			t.Errorf("%s: %v", config, fault)
		}
	}
}

func TestSatisfiableAgreesWithTryingEveryText(t *testing.T) {
	texts := []string{""}
	for i := 0; len(texts[i]) < 6; i++ {
		texts = append(texts, texts[i]+"a", texts[i]+"b", texts[i]+"c")
	}
	atoms := []string{"a", "b", ".", "a*", ".*", "[^a]", "(?:a|b)", "b?"}
	random := rand.New(rand.NewPCG(2, 2))
	for range 300 {
		var conditions []condition
		var described []string
		left := slices.Clone(texts)
		for range 2 {
			pattern, wanted := atoms[random.IntN(len(atoms))]+atoms[random.IntN(len(atoms))]+atoms[random.IntN(len(atoms))], random.IntN(3) > 0
			conditions, described = append(conditions, newCondition(pattern, wanted)), append(described, fmt.Sprint(pattern, " ", wanted))
			whole := regexp.MustCompile("^(?:" + pattern + ")$")
			left = slices.DeleteFunc(left, func(text string) bool { return whole.MatchString(text) != wanted })
		}
		if got := satisfiable(conditions); got != (len(left) > 0) {
			t.Errorf("%q: satisfiable is %v, and %d texts fit", described, got, len(left))
		}
	}
}
