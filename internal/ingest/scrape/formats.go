package scrape

import (
	"sync"

	"github.com/prometheus/common/model"

	"github.com/onset-metrics/onset/internal/format/exposition"
	"github.com/onset-metrics/onset/internal/model/metric"
)

// formats holds the format of each scraper's last good page.
type formats struct{ byScraper sync.Map }

type shownFormat struct {
	writer metric.Writer
	format exposition.Format
}

func (f *formats) set(s *scraper, format exposition.Format) {
	shown := shownFormat{format: format, writer: metric.Writer{
		Job: s.plan.shown.GetValue(model.JobLabel), Instance: s.plan.shown.GetValue(model.InstanceLabel), Source: metric.Scrape,
	}}
	if old, _ := f.byScraper.Load(s); old != shown {
		f.byScraper.Store(s, shown)
	}
}

// Formats names the format of each target's last good page.
func (m *Manager) Formats() map[metric.Writer]string {
	names := map[metric.Writer]string{}
	for _, value := range m.env.formats.byScraper.Range {
		shown := value.(shownFormat)
		names[shown.writer] = shown.format.String()
	}
	return names
}
