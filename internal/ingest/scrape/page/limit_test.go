package page

import (
	"errors"
	"fmt"
	"strings"
	"testing"
)

func TestPageFarOverSampleLimitIsNotReadToItsEnd(t *testing.T) {
	var page strings.Builder
	for i := range spareValues + 100 {
		fmt.Fprintf(&page, "a{i=\"%d\"} 1\n", i)
	}
	_, err := newTarget(t, Settings{SampleLimit: 10}).try(text, page.String()+"never reached\n")
	if !errors.Is(err, ErrSampleLimit) {
		t.Errorf("got %v, want the sample limit", err)
	}

	dropping := Settings{SampleLimit: 10, Relabel: relabelRules(t, `[{source_labels: [i], regex: "7", action: keep}]`)}
	expect(t, newTarget(t, dropping).scrape(text, page.String()), `a{i="7"} 1`)
}
