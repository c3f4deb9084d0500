package repair

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"github.com/onset-metrics/onset/internal/store/catalog"
	"github.com/onset-metrics/onset/internal/store/compact"
	"github.com/onset-metrics/onset/internal/store/disk"
	"github.com/onset-metrics/onset/internal/store/journal"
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
	if err := catalog.CheckFolder(fs, dir); err != nil {
		return err
	}
	m, err := catalog.ReadManifest(fs, dir)
	if err != nil {
		return fmt.Errorf("it is not a data folder: %w", err)
	}
	finding := Finding{File: catalog.ManifestFile, Content: fmt.Sprintf("format %d, %d blocks", m.Version, len(m.Blocks))}
	if m.IsFlawed {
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
	manifest *catalog.Manifest
	report   func(Finding)
	// whole names the blocks that had no damage.
	whole []string
}

// latest returns the manifest as it is by now.
func (v *verifier) latest() *catalog.Manifest {
	m, err := catalog.ReadManifest(v.fs, v.dir)
	if err != nil {
		return v.manifest
	}
	return m
}

func (v *verifier) blocks() error {
	for _, entry := range v.manifest.Blocks {
		b, err := catalog.MapBlock(v.fs, v.dir, entry.Name)
		if err != nil {
			return err
		}
		readable, _ := compact.ReadRemains(context.Background(), &catalog.Layer{BlockEntry: entry, Block: b}, compact.Exclusion{}, nil) // it only fails to write
		finding := Finding{File: filepath.Join(catalog.BlocksDir, entry.Name), Content: entry.String()}
		switch {
		case b.Err() == nil:
			finding.Content = fmt.Sprintf("%d series, %d samples, %s", b.Series, b.Samples, finding.Content)
			v.whole = append(v.whole, entry.Name)
		case errors.Is(b.Err(), catalog.ErrMissing) && !v.latest().HasBlock(entry.Name):
			finding.Content = "merged or removed by the server meanwhile"
		case b.Unreadable():
			finding.Damage = b.Err().Error()
		default:
			finding.Damage = fmt.Sprintf("%v; %d of its %d samples can be read", b.Err(), readable, b.Samples)
		}
		_ = b.Unmap()
		v.report(finding)
	}
	return nil
}

// setAside reports the damage that was found earlier, unless an operator has dealt with it since.
func (v *verifier) setAside() error {
	kept, err := disk.ListIfThere(v.fs, filepath.Join(v.dir, catalog.DamagedDir))
	for _, entry := range v.manifest.Damaged {
		if (entry.NotKept || catalog.HasEntry(kept, entry.Name)) && !slices.Contains(v.whole, entry.Name) {
			v.report(Finding{File: filepath.Join(catalog.DamagedDir, entry.Name), Damage: "set aside earlier: " + entry.Reason, Content: entry.String()})
		}
	}
	return err
}

func (v *verifier) strays() error {
	before := v.latest()
	strays, err := catalog.FindStrays(v.fs, v.dir, before)
	after := v.latest()
	for _, b := range strays {
		finding := Finding{File: filepath.Join(catalog.BlocksDir, b.Name), Content: "unreadable"}
		if b.Readable {
			finding.Content = b.Period.String()
		}
		switch {
		case b.IsNewer && catalog.BlockNumber(b.Name) < after.NextBlock, after.HasBlock(b.Name):
			continue // a running server has just written it
		case b.IsUnfinished(before):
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
	names, err := journal.FollowerNames(v.fs, filepath.Join(v.dir, catalog.FollowersDir), m)
	if err != nil {
		return err
	}
	for _, name := range names {
		finding := Finding{File: filepath.Join(catalog.FollowersDir, name+journal.FollowerExtension), Content: "a follower's position"}
		saved, err := journal.ReadPosition(v.fs, filepath.Join(v.dir, finding.File), m.Followers[name])
		if err != nil {
			return err
		}
		_, isListed := v.latest().Followers[name]
		switch {
		case errors.Is(saved.Damage, catalog.ErrMissing) && !isListed:
			continue // a running server has forgotten it
		case saved.Damage != nil:
			finding.Damage = saved.Damage.Error()
		case !saved.IsWhole:
			finding.Damage = "one copy of the position is damaged; the other is used"
		}
		v.report(finding)
	}
	return nil
}

func (v *verifier) metadata() error {
	content, err := catalog.ReadSenderMetadata(v.fs, filepath.Join(v.dir, catalog.MetadataFile))
	finding := Finding{File: catalog.MetadataFile, Content: "metadata from Remote Write 1.0"}
	switch {
	case errors.Is(err, catalog.ErrMetadataLost), disk.IsUnreadable(err):
		finding.Damage = err.Error()
	case err != nil || content == nil:
		return err
	}
	v.report(finding)
	return nil
}

func (v *verifier) log() error {
	segments, err := wal.Survey(v.fs, filepath.Join(v.dir, catalog.LogDir), 0)
	if err != nil {
		return err
	}
	for i, segment := range segments {
		finding, records := Finding{File: filepath.Join(catalog.LogDir, segment.Name)}, 0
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
			finding.Damage = catalog.DescribeSpans(segment, scan.Damaged)
		}
		finding.Content = fmt.Sprintf("%d records", records)
		if scan.End < segment.Size {
			finding.Content += fmt.Sprintf(", and %d bytes that were never synced", segment.Size-scan.End)
		}
		v.report(finding)
	}
	return nil
}
