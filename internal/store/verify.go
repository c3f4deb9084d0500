package store

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"github.com/onset-metrics/onset/internal/store/disk"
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
	m, err := readManifest(fs, dir)
	if err != nil {
		return fmt.Errorf("it is not a data folder: %w", err)
	}
	finding := Finding{File: manifestFile, Content: fmt.Sprintf("format %d, %d blocks", m.version, len(m.Blocks))}
	if m.isFlawed {
		finding.Damage = "part of it is damaged; the copy that is whole is used, and the next start writes it anew"
	}
	report(finding)
	v := verifier{fs: fs, dir: dir, manifest: m, report: report}
	for _, check := range []func() error{v.blocks, v.setAside, v.strays, v.followers, v.metadata, v.log} {
		if err := check(); err != nil {
			return err
		}
	}
	return nil
}

// verifier checks a folder that a server may be changing.
type verifier struct {
	fs       disk.FS
	dir      string
	manifest *manifest
	report   func(Finding)
	// whole names the blocks that had no damage.
	whole []string
}

// latest returns the manifest as it is by now.
func (v *verifier) latest() *manifest {
	m, err := readManifest(v.fs, v.dir)
	if err != nil {
		return v.manifest
	}
	return m
}

func (v *verifier) blocks() error {
	for _, entry := range v.manifest.Blocks {
		b, err := mapBlock(v.fs, v.dir, entry.Name)
		if err != nil {
			return err
		}
		readable, _ := readRemains(context.Background(), &layer{blockEntry: entry, block: b}, exclusion{}, nil) // it only fails to write
		finding := Finding{File: filepath.Join(blocksDir, entry.Name), Content: entry.String()}
		switch {
		case b.Err() == nil:
			finding.Content = fmt.Sprintf("%d series, %d samples, %s", b.Series, b.Samples, finding.Content)
			v.whole = append(v.whole, entry.Name)
		case errors.Is(b.Err(), errMissing) && !v.latest().hasBlock(entry.Name):
			finding.Content = "merged or removed by the server meanwhile"
		case b.Unreadable():
			finding.Damage = b.Err().Error()
		default:
			finding.Damage = fmt.Sprintf("%v; %d of its %d samples can be read", b.Err(), readable, b.Samples)
		}
		_ = b.unmap()
		v.report(finding)
	}
	return nil
}

// setAside reports the damage that was found earlier, unless an operator has dealt with it since.
func (v *verifier) setAside() error {
	kept, err := disk.ListIfThere(v.fs, filepath.Join(v.dir, damagedDir))
	for _, entry := range v.manifest.Damaged {
		if (entry.NotKept || hasEntry(kept, entry.Name)) && !slices.Contains(v.whole, entry.Name) {
			v.report(Finding{File: filepath.Join(damagedDir, entry.Name), Damage: "set aside earlier: " + entry.Reason, Content: entry.String()})
		}
	}
	return err
}

func (v *verifier) strays() error {
	before := v.latest()
	strays, err := findStrays(v.fs, v.dir, before)
	after := v.latest()
	for _, b := range strays {
		finding := Finding{File: filepath.Join(blocksDir, b.name), Content: "unreadable"}
		if b.readable {
			finding.Content = b.period.String()
		}
		switch {
		case b.isNewer && blockNumber(b.name) < after.NextBlock, after.hasBlock(b.name):
			continue // a running server has just written it
		case b.isUnfinished(before):
			finding.Content = "never finished"
		default:
			finding.Damage = "the manifest does not list it; onset repair takes it back"
		}
		v.report(finding)
	}
	return err
}

func (v *verifier) followers() error {
	m := v.latest()
	names, err := followerNames(v.fs, filepath.Join(v.dir, followersDir), m)
	if err != nil {
		return err
	}
	for _, name := range names {
		finding := Finding{File: filepath.Join(followersDir, name+followerExtension), Content: "a follower's position"}
		saved, err := readPosition(v.fs, filepath.Join(v.dir, finding.File), m.Followers[name])
		if err != nil {
			return err
		}
		_, isListed := v.latest().Followers[name]
		switch {
		case errors.Is(saved.damage, errMissing) && !isListed:
			continue // a running server has forgotten it
		case saved.damage != nil:
			finding.Damage = saved.damage.Error()
		case !saved.isWhole:
			finding.Damage = "one copy of the position is damaged; the other is used"
		}
		v.report(finding)
	}
	return nil
}

func (v *verifier) metadata() error {
	content, err := readSenderMetadata(v.fs, filepath.Join(v.dir, metadataFile))
	finding := Finding{File: metadataFile, Content: "metadata from Remote Write 1.0"}
	switch {
	case errors.Is(err, errMetadataLost), disk.IsUnreadable(err):
		finding.Damage = err.Error()
	case err != nil || content == nil:
		return err
	}
	v.report(finding)
	return nil
}

func (v *verifier) log() error {
	segments, err := wal.Survey(v.fs, filepath.Join(v.dir, logDir), 0)
	if err != nil {
		return err
	}
	for i, segment := range segments {
		finding, records := Finding{File: filepath.Join(logDir, segment.Name)}, 0
		mayBeTorn := i == len(segments)-1 || segment.Number < v.manifest.FirstSegment
		scan, err := wal.Read(v.fs, segment, mayBeTorn, func(payload []byte, end int64) error {
			records++
			if record.Read(payload, func(*record.Entry) {}) != nil {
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
		if len(scan.Damaged) > 0 {
			finding.Damage = describeSpans(segment, scan.Damaged)
		}
		finding.Content = fmt.Sprintf("%d records", records)
		if scan.End < segment.Size {
			finding.Content += fmt.Sprintf(", and %d bytes that were never synced", segment.Size-scan.End)
		}
		v.report(finding)
	}
	return nil
}
