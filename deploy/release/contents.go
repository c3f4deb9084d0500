package main

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"time"
)

const (
	program         = "./cmd/onset"
	versionVariable = "github.com/onset-metrics/onset/internal/server.releaseVersion"
)

// shipped is what an archive takes from the clone, as git's pathspecs.
var shipped = []string{"LICENSE", "README.md", "docs", "examples", "deploy", ":!deploy/release"}

var licenceFile = regexp.MustCompile(`(?i)^(licen[cs]e|notice|copying|patents)([.-](md|txt|code|libyaml))?$`)

// checkout is the git clone that is released.
type checkout struct {
	root      string
	committed time.Time
}

func findCheckout() (c checkout, err error) {
	if c.root, err = c.run(nil, "git", "rev-parse", "--show-toplevel"); err != nil {
		return c, err
	}
	committed, err := c.run(nil, "git", "log", "-1", "--no-show-signature", "--format=%cI")
	if err != nil {
		return c, err
	}
	c.committed, err = time.Parse(time.RFC3339, committed)
	return c, err
}

// run returns what a command prints in the clone, with these further environment variables.
func (c checkout) run(env []string, name string, args ...string) (string, error) {
	cmd := exec.Command(name, args...)
	cmd.Dir, cmd.Env, cmd.Stderr = c.root, append(os.Environ(), env...), os.Stderr
	out, err := cmd.Output()
	if err != nil {
		return "", fmt.Errorf("%s %s: %w", name, args[0], err)
	}
	return strings.TrimSpace(string(out)), nil
}

// contents builds the binary, and returns all the files of a platform's archive by their names in it.
func (c checkout) contents(version, platform string) (map[string]file, error) {
	work, err := os.MkdirTemp("", "onset-release")
	if err != nil {
		return nil, err
	}
	defer os.RemoveAll(work)

	goos, goarch, _ := strings.Cut(platform, "/")
	env := []string{"CGO_ENABLED=0", "GOOS=" + goos, "GOARCH=" + goarch, "GOAMD64=v1", "GOARM64=v8.0"}
	binary := filepath.Join(work, "onset")
	if _, err := c.run(env, "go", "build", "-trimpath", "-buildvcs=true", "-ldflags=-s -w -X "+versionVariable+"="+version, "-o", binary, program); err != nil {
		return nil, err
	}
	paths, err := c.licences(env)
	if err != nil {
		return nil, err
	}
	paths["onset"] = binary
	tracked, err := c.run(nil, "git", append([]string{"ls-files", "--"}, shipped...)...)
	if err != nil {
		return nil, err
	}
	for name := range strings.SplitSeq(tracked, "\n") {
		paths[name] = filepath.Join(c.root, name)
	}

	files := map[string]file{}
	for name, path := range paths {
		if files[name], err = readFile(path); err != nil {
			return nil, err
		}
	}
	return files, nil
}

// licences returns the paths of the notices that must go with the binary, by their names in the archive.
func (c checkout) licences(env []string) (map[string]string, error) {
	modules, err := c.run(env, "go", "list", "-deps", "-f", "{{with .Module}}{{if not .Main}}{{.Path}} {{.Dir}}{{end}}{{end}}", program)
	if err != nil {
		return nil, err
	}
	goRoot, err := c.run(env, "go", "env", "GOROOT")
	if err != nil {
		return nil, err
	}
	paths := map[string]string{"licenses/web-ui.txt": filepath.Join(c.root, "internal/api/ui/dist/licenses.txt")}
	for line := range strings.SplitSeq("go "+goRoot+"\n"+modules, "\n") {
		module, dir, _ := strings.Cut(line, " ")
		entries, err := os.ReadDir(dir)
		if err != nil {
			return nil, err
		}
		for _, entry := range entries {
			if !entry.IsDir() && licenceFile.MatchString(entry.Name()) {
				paths["licenses/"+module+"/"+entry.Name()] = filepath.Join(dir, entry.Name())
			}
		}
	}
	return paths, nil
}
