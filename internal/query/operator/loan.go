package operator

// borrowHistograms says that the user of an open node is done with the histograms of each column before its worker
// reads another, and does not mind empty buckets. A reader that has no other user then allocates none.
func (n *node) borrowHistograms() {
	if n.uses > 1 || n.merged != nil {
		return
	}
	switch o := n.operator.(type) {
	case *reader:
		o.call.LendsHistograms = true
	case *relabelling:
		n.inputs[0].borrowHistograms()
	}
}
