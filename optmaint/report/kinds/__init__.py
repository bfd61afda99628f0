"""One module for each kind of result, named as its `kind`: its sentences, tables and figures."""
