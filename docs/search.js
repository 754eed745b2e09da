// Sphinx's own weights for a search, but the guides and the glossary come before the reference.
var Scorer = {
  score: ([page, , , , score]) => score + (/^(guides\/|glossary|tutorial)/.test(page) ? 4 : 0),
  objNameMatch: 11,
  objPartialMatch: 6,
  objPrio: {},
  objPrioDefault: 0,
  title: 15,
  partialTitle: 7,
  term: 5,
  partialTerm: 2,
};
