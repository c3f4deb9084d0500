package page

import (
	"fmt"
	"slices"
	"sync"
	"testing"

	"github.com/prometheus/common/expfmt"
	"github.com/prometheus/prometheus/model/exemplar"
	"github.com/prometheus/prometheus/model/labels"

	"github.com/onset-metrics/onset/internal/model/metric"
)

func TestOldReaderEqualsFreshOne(t *testing.T) {
	rules := relabelRules(t, `
- {source_labels: [id], regex: ".*3", action: drop}
- {source_labels: [id], regex: ".*[45]", target_label: id, replacement: merged}`)
	for seed := range uint64(64) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			p, settings := newProgram(seed), withOptions(uint8(seed))
			settings.TargetLabels, settings.Shared = labels.FromStrings("job", "j"), NewShared()
			settings.KeepCreated, settings.HonorLabels, settings.TextNames = p.oneIn(4), p.oneIn(4), p.oneIn(2)
			settings.TrackTimestampsStaleness = true
			if p.oneIn(2) {
				settings.Relabel = rules
			}
			old, contentType := newTarget(t, settings), pick(p, comparableFormats...)
			var live []string
			for range 25 {
				if p.change(); p.oneIn(10) {
					contentType = pick(p, comparableFormats...)
				}
				body := encode(t, contentType, p.families, expfmt.WithCreatedLines())
				switch p.random.IntN(12) {
				case 0:
					old.Forget()
				case 1:
					checkStale(t, old.fail(), live, nil)
					live = nil
				case 2: // A page that the store does not take.
					other := encode(t, contentType, newProgram(seed+1).families)
					if _, err := old.Read(&metric.Batch{}, []byte(other), contentType, old.now+1); err != nil {
						t.Fatal(err)
					}
				case 3:
					if _, err := old.try(contentType, body+"\xff\xff"); err == nil {
						t.Fatal("a broken page was read")
					}
				}
				fresh := newTarget(t, settings)
				fresh.now = old.now
				got, want := old.scrape(contentType, body), fresh.scrape(contentType, body)
				checkSameRows(t, got[:min(len(got), len(want))], want)
				if old.stats != fresh.stats || !slices.Equal(old.ListMetadata(), fresh.ListMetadata()) {
					t.Fatalf("got %+v and %v, want %+v and %v", old.stats, old.ListMetadata(), fresh.stats, fresh.ListMetadata())
				}
				var now []string
				for _, r := range want {
					now = append(now, show(r.labels))
				}
				checkStale(t, got[len(want):], live, now)
				live = now
				fresh.Close()
			}
			if old.Close(); len(settings.Shared.segments) > 0 {
				t.Errorf("%d segments outlive their readers", len(settings.Shared.segments))
			}
		})
	}
}

func checkSameRows(t *testing.T, got, want []storedRow) {
	t.Helper()
	if diff := difference(samplesOf(got, withStarts), samplesOf(want, withStarts)); diff != "" {
		t.Fatal(diff)
	}
	for i, r := range want {
		if !labels.Equal(got[i].labels, r.labels) || got[i].kind != r.kind || got[i].metadata != r.metadata || !slices.EqualFunc(got[i].exemplars, r.exemplars, exemplar.Exemplar.Equals) {
			t.Fatalf("row %d is %v with %+v, want %v with %+v", i, got[i], got[i].metadata, r, r.metadata)
		}
	}
}

func checkStale(t *testing.T, markers []storedRow, before, now []string) {
	t.Helper()
	var got, want []string
	for _, r := range markers {
		got = append(got, r.String())
	}
	for _, series := range before {
		if !slices.Contains(now, series) {
			want = append(want, series+" stale")
		}
	}
	slices.Sort(got)
	slices.Sort(want)
	if diff := difference(got, slices.Compact(want)); diff != "" {
		t.Fatal(diff)
	}
}

func TestTargetsShareText(t *testing.T) {
	shared, families := NewShared(), service(0)
	var targets []*target
	var group sync.WaitGroup
	body := encode(t, text, families)
	for i := range 4 {
		target := newTarget(t, Settings{Shared: shared, TargetLabels: labels.FromStrings("instance", fmt.Sprint(i))})
		targets = append(targets, target)
		group.Go(func() {
			for _, page := range []string{body, body[:len(body)/2] + "\xff", "other 1\n" + body, body} {
				_, _ = target.try(text, page)
			}
		})
		group.Go(func() { target.ListMetadata() })
	}
	group.Wait()
	ofOne := len(targets[0].plan.layout.segments)
	if len(shared.segments) != ofOne || ofOne < 2 {
		t.Errorf("4 equal pages of %d segments take %d", ofOne, len(shared.segments))
	}
	families[3].Metric = families[3].Metric[1:]
	if targets[0].scrape(text, encode(t, text, families)); len(shared.segments) > ofOne+ofOne/4 {
		t.Errorf("a page that differs in one place raised %d segments to %d", ofOne, len(shared.segments))
	}
}
