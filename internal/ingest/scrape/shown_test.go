package scrape

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/prometheus/prometheus/model/labels"
)

func TestPasswordsInAddressesAreNotShown(t *testing.T) {
	r := newRig(t)
	exporter := newSite(t, "")
	exporter.answer(func(w http.ResponseWriter, request *http.Request) {
		if strings.Contains(request.FormValue("target"), "u:hunter2@db") {
			textPage("reached 1\n")(w, request)
		}
	})
	probe := "relabel_configs: [{source_labels: [__address__], target_label: __param_target}, " +
		"{source_labels: [__address__], target_label: instance}, {target_label: __address__, replacement: '" + exporter.address + "'}]"
	jobs := []string{
		staticJob("url", "postgres://u:hunter2@db/x", probe),
		staticJob("bare", "u:hunter2@db", probe),
		staticJob("direct", "u:hunter2@"+exporter.address, ""),
		staticJob("dropped", "u:hunter2@db", "relabel_configs: [{action: drop}]"),
	}
	for range 2 { // A reload keeps the shown targets, and updates them.
		r.apply(jobs...)
		r.awaitValue(`reached{instance="postgres://u:xxxxx@db/x"}`, 1)
		r.awaitValue(`reached{instance="u:xxxxx@db"}`, 1)
		r.awaitError("direct", "basic_auth")
		r.await("the dropped target", func() bool { return len(r.TargetsDropped()["dropped"]) == 1 })

		targets := r.TargetsDropped()["dropped"]
		for _, active := range r.TargetsActive() {
			targets = append(targets, active...)
		}
		for _, target := range targets {
			builder := labels.NewBuilder(labels.EmptyLabels())
			if shown := fmt.Sprint(target.URL(), target.Labels(builder), target.DiscoveredLabels(builder)); strings.Contains(shown, "hunter2") {
				t.Errorf("leaked: %s", shown)
			}
		}
	}
}
