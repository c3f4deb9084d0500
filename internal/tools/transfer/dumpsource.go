package transfer

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/prometheus/common/model"

	"github.com/onset-metrics/onset/internal/format/exposition"
	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store"
	"github.com/onset-metrics/onset/internal/store/block"
	"github.com/onset-metrics/onset/internal/store/disk"
)

// dumpSource is a data folder as it was at one moment.
type dumpSource struct {
	*store.Store
	families map[string]exposition.Family
	// logDamage is what the store said of its log as it opened.
	logDamage []string
}

// whileUnchanged runs read again if a server flushed or merged meanwhile, which removes files that
// the manifest named a moment ago. It undoes a read that it does not keep.
func whileUnchanged(dir string, read func() error, undo func()) error {
	manifest := filepath.Join(dir, "manifest")
	for range openAttempts {
		before, _ := os.ReadFile(manifest)
		err := read()
		if after, _ := os.ReadFile(manifest); bytes.Equal(before, after) {
			return err
		}
		if err == nil {
			undo()
		}
	}
	return fmt.Errorf("%s keeps changing: use a snapshot of it", dir)
}

func openDumpSource(dir string) (*dumpSource, error) {
	s := new(dumpSource)
	err := whileUnchanged(dir, func() (err error) {
		s.logDamage, s.families = nil, map[string]exposition.Family{}
		s.Store, err = store.Open(store.Options{Dir: dir, ReadOnly: true, Logger: slog.New(errorRecorder{&s.logDamage})})
		if err == nil {
			s.readFamilies(dir)
		}
		return err
	}, func() { _ = s.Close() })
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("%s is not a data folder of Onset", dir)
	}
	return s, err
}

// readFamilies keeps the newest metadata of each family. The store lists only that of recent series,
// so the rest comes from the blocks. Queries report those that cannot be read.
func (s *dumpSource) readFamilies(dir string) {
	add := func(all []metric.Metadata) {
		// Of two that are equally new, the choice should not change from one dump to the next.
		slices.SortFunc(all, func(a, b metric.Metadata) int {
			return cmp.Or(cmp.Compare(b.Type, a.Type), cmp.Compare(a.Unit, b.Unit), cmp.Compare(a.Help, b.Help))
		})
		for _, m := range all {
			s.families[m.Family] = exposition.Family{Name: m.Family, Type: cmp.Or(m.Type, model.MetricTypeUnknown), Unit: m.Unit, Help: m.Help}
		}
	}
	files, _ := os.ReadDir(filepath.Join(dir, "blocks"))
	for _, file := range files {
		if data, unmap, err := (disk.OS{}).Map(filepath.Join(dir, "blocks", file.Name())); err == nil {
			add(block.Open(data).AllMetadata())
			_ = unmap()
		}
	}
	add(s.Metadata())
	delete(s.families, "")
}

// familyOf returns the family under which the series with a name are written. A stored _created series
// gets its own, or it would be read back as the start of others.
func (s *dumpSource) familyOf(name string) exposition.Family {
	for _, candidate := range familyNames(name) {
		if f, ok := s.families[candidate]; ok {
			if role, belongs := f.RoleOf(name); belongs && role != exposition.Created {
				return f
			}
		}
	}
	return exposition.Family{Name: name, Type: model.MetricTypeUnknown}
}

// errorRecorder is a log that keeps errors as text.
type errorRecorder struct{ texts *[]string }

func (errorRecorder) Enabled(_ context.Context, level slog.Level) bool {
	return level >= slog.LevelError
}
func (r errorRecorder) WithAttrs([]slog.Attr) slog.Handler { return r }
func (r errorRecorder) WithGroup(string) slog.Handler      { return r }

func (r errorRecorder) Handle(_ context.Context, record slog.Record) error {
	words := []string{record.Message + ":"}
	record.Attrs(func(a slog.Attr) bool {
		words = append(words, a.String())
		return true
	})
	*r.texts = append(*r.texts, strings.Join(words, " "))
	return nil
}
