package main

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
)

// keep copies the server's data folder and lists the questions, if the lab has a folder for them.
// The server must be idle. The copy is what a crash would leave, so a server that starts on it has the
// same samples in its head.
func (s *server) keep(questions []question) error {
	if s.lab.kept == "" {
		return nil
	}
	scenarioDir := filepath.Join(s.lab.kept, s.scenario)
	copyDir := filepath.Join(scenarioDir, s.name)
	if err := os.RemoveAll(copyDir); err != nil {
		return err
	}
	if err := os.CopyFS(copyDir, os.DirFS(s.dataDir())); err != nil {
		return err
	}
	var list strings.Builder
	for _, q := range questions {
		fmt.Fprintf(&list, "%s\t%s\n", q.name, q.path)
	}
	return os.WriteFile(filepath.Join(scenarioDir, "requests.txt"), []byte(list.String()), 0o600)
}
