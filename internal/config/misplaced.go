package config

import (
	"reflect"
	"slices"
	"strings"

	"github.com/onset-metrics/onset/internal/config/viewdef"
)

// homes are the sections that hold Onset's settings.
var homes = []struct {
	place   string
	section reflect.Type
}{
	{"under onset", reflect.TypeFor[onsetSection]()},
	{"under onset.scrape or onset.jobs.NAME", reflect.TypeFor[startsSection]()},
	{"under onset.remote_write.NAME", reflect.TypeFor[remoteWriteSection]()},
	{"in an entry of onset.otlp_export", reflect.TypeFor[OTLPDestination]()},
	{"under onset.views.NAME", reflect.TypeFor[viewdef.Settings]()},
}

// ambiguousKeys are more likely a slip in one of Prometheus's sections than a setting of Onset.
var ambiguousKeys = []string{
	"", "remote_write", "name", "endpoint", "protocol", "headers", "compression", "timeout", "write_relabel_configs",
	"match", "interval", "keep", "drop",
}

// HomeOf says where Onset's setting of this name belongs, or returns "" if there is none.
func HomeOf(key string) string {
	if key == "onset" {
		return "at the top level of the main file"
	}
	if slices.Contains(ambiguousKeys, key) {
		return ""
	}
	var places []string
	for _, home := range homes {
		for field := range home.section.Fields() {
			if field.Tag.Get("yaml") == key {
				places = append(places, home.place)
			}
		}
	}
	return strings.Join(places, ", or ")
}
