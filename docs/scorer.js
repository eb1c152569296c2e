// The generated reference holds nearly every word, so it comes after the pages that explain one.
var Scorer = {
  score: ([page, , heading, , score]) => score + Boolean(heading) - 10 * ["names", "commands"].includes(page),
  objNameMatch: 11, objPartialMatch: 6, objPrio: {}, objPrioDefault: 0,
  title: 15, partialTitle: 7, term: 5, partialTerm: 2,
};
