package web

import (
	"testing"

	"github.com/onset-metrics/onset/internal/model/metric"
)

func TestLayersKeepEveryDescription(t *testing.T) {
	got := layers([]metric.Metadata{{Family: "a", Help: "old"}, {Family: "b"}, {Help: "no family"}, {Family: "a", Help: "new"}})
	if len(got) != 2 || len(got[0]) != 2 || len(got[1]) != 1 || got[0]["a"].Help != "old" || got[1]["a"].Help != "new" {
		t.Errorf("got %v", got)
	}
}
