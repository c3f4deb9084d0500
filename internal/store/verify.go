package store

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"github.com/prometheus/prometheus/model/labels"

	"github.com/onset-metrics/onset/internal/metric"
	"github.com/onset-metrics/onset/internal/store/block"
	"github.com/onset-metrics/onset/internal/store/disk"
	"github.com/onset-metrics/onset/internal/store/head"
	"github.com/onset-metrics/onset/internal/store/record"
	"github.com/onset-metrics/onset/internal/store/wal"
)

// Finding is what Verify found of one file.
type Finding struct {
	// File is relative to the data folder.
	File string
	// Damage is empty if the file is whole.
	Damage string
	// Content says what the file holds, or held.
	Content string
}

// Verify checks every checksum of a data folder and decodes all that it holds, without changing it.
// It reports each file. An error means that the check could not be made.
func Verify(fs disk.FS, dir string, report func(Finding)) error {
	if err := checkFolder(fs, dir); err != nil {
		return err
	}
	data, err := disk.ReadFile(fs, filepath.Join(dir, manifestFile))
	if err != nil {
		return fmt.Errorf("it is not a data folder: %w", err)
	}
	m, whole, err := parseManifest(data)
	if err != nil {
		return err
	}
	finding := Finding{File: manifestFile, Content: fmt.Sprintf("format %d, %d blocks", m.version, len(m.Blocks))}
	if !whole {
		finding.Damage = "part of it is damaged; the copy that is whole is used, and the next flush writes it anew"
	}
	report(finding)

	for _, entry := range m.Blocks {
		b, err := mapBlock(fs, dir, entry.Name)
		if err != nil {
			return err
		}
		finding := Finding{File: filepath.Join(blocksDir, entry.Name), Content: entry.String()}
		switch err := decodeAll(b.Block); {
		case err == nil:
			finding.Content = fmt.Sprintf("%d series, %d samples, %s", b.Series, b.Samples, finding.Content)
		case hasLeft(fs, dir, entry.Name):
			finding.Content = "merged or removed by the server meanwhile"
		default:
			finding.Damage = err.Error()
		}
		_ = b.unmap()
		report(finding)
	}
	for _, entry := range m.Damaged {
		report(Finding{File: filepath.Join(damagedDir, entry.Name), Damage: "set aside earlier: " + entry.Reason, Content: entry.String()})
	}
	followers, err := followerNames(fs, filepath.Join(dir, followersDir))
	if err != nil {
		return err
	}
	for _, name := range followers {
		finding := Finding{File: filepath.Join(followersDir, name+followerExtension), Content: "a follower's position"}
		if _, _, err := readPosition(fs, filepath.Join(dir, finding.File)); err != nil {
			finding.Damage = err.Error()
		}
		report(finding)
	}
	return verifyLog(fs, dir, m.FirstSegment, report)
}

// hasLeft reports whether a running server has taken a block out of the manifest, and not for damage.
func hasLeft(fs disk.FS, dir, name string) bool {
	m, err := readManifest(fs, dir)
	return err == nil && !slices.ContainsFunc(m.Blocks, func(e blockEntry) bool { return e.Name == name }) &&
		!slices.ContainsFunc(m.Damaged, func(e damagedEntry) bool { return e.Name == name })
}

func (p period) String() string { return formatTime(p.MinTime) + " to " + formatTime(p.MaxTime) }

func decodeAll(b *block.Block) error {
	b.Check(0, b.Bytes)
	b.AllMetadata()
	var run metric.Run
	index := b.Index()
	for series := uint32(0); int64(series) < b.Series && b.Err() == nil; series++ {
		index.Build(series, new(labels.ScratchBuilder))
		b.Exemplars(series, nil, b.MinTime, b.MaxTime)
		for day := head.Floor(b.MinTime, head.Day); day <= b.MaxTime; day += head.Day {
			run.Reset()
			b.Read(series, &run, day, day+head.Day-1)
		}
	}
	return b.Err()
}

func verifyLog(fs disk.FS, dir string, firstSegment uint32, report func(Finding)) error {
	if entries, err := listIfThere(fs, filepath.Join(dir, logDir)); len(entries) == 0 {
		return err
	}
	segments, err := wal.Segments(fs, filepath.Join(dir, logDir))
	if err != nil {
		return err
	}
	for i, segment := range segments {
		finding, records := Finding{File: filepath.Join(logDir, segment.Name)}, 0
		scan, err := wal.Read(fs, segment, i == len(segments)-1 || segment.Number < firstSegment, func(payload []byte, end int64) error {
			if records++; record.Read(payload, func(*record.Entry) {}) != nil {
				finding.Damage = fmt.Sprintf("the record before byte %d is malformed", end)
			}
			return nil
		})
		if errors.Is(err, os.ErrNotExist) {
			continue // a running server has flushed it
		}
		if err != nil {
			return err
		}
		if n := len(scan.Damaged); n > 0 {
			finding.Damage = fmt.Sprintf("the checksums of %d stretches are wrong, the first from byte %d to %d", n, scan.Damaged[0].From, scan.Damaged[0].To)
		}
		if finding.Content = fmt.Sprintf("%d records", records); scan.End < segment.Size {
			finding.Content += fmt.Sprintf(", and %d bytes that were never synced", segment.Size-scan.End)
		}
		report(finding)
	}
	return nil
}
