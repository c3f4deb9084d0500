package config

import (
	"fmt"
	"reflect"
	"slices"

	commonconfig "github.com/prometheus/common/config"
)

// checkRemotes refuses the entries of remote_write and remote_read that Prometheus's decoding lets through.
func checkRemotes(doc *document) error {
	writes, reads := doc.prometheus.RemoteWriteConfigs, doc.prometheus.RemoteReadConfigs
	for i, entry := range writes {
		if err := checkRemote(writes, i, entry.URL); err != nil {
			return doc.errorAt(err, "remote_write")
		}
	}
	for i, entry := range reads {
		if err := checkRemote(reads, i, entry.URL); err != nil {
			return doc.errorAt(err, "remote_read")
		}
	}
	return nil
}

// checkRemote checks entry i. It does not quote the URL, which may hold a secret.
func checkRemote[Entry any](entries []*Entry, i int, u *commonconfig.URL) error {
	if u.URL == nil || u.Scheme != "http" && u.Scheme != "https" || u.Host == "" {
		return fmt.Errorf("entry %d: the url must begin with http:// or https:// and a host", i+1)
	}
	// A repeat would send, or read, the same samples twice.
	first := slices.IndexFunc(entries[:i], func(earlier *Entry) bool { return reflect.DeepEqual(earlier, entries[i]) })
	if first >= 0 {
		return fmt.Errorf("entries %d and %d are the same", first+1, i+1)
	}
	return nil
}
