import { whyNoJco } from '../components/jco.js';
import { recordRates, stringRates } from '../components/measures.js';
import { rateRow } from '../rows.js';

export const legend = "B: piscina.run of jco's bindings for the same component, with the same values.";

const needingJco = (row) => (whyNoJco ? { ...row, measure: () => ({ skipped: whyNoJco }) } : row);

export const rows = [
  rateRow('Echo a string, one at a time', 5, 'B', stringRates),
  rateRow('Echo a list of 100 records, one at a time', 1.5, 'B', recordRates),
].map(needingJco);
