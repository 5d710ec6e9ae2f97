import { whyNoJco } from '../components/jco.js';
import { ECHO, recordRates, stringRates } from '../components/measures.js';
import { engineStartRates, startRates } from '../components/starts.js';
import { rateRow } from '../rows.js';

export const legend = `B for echoes: piscina.run of jco's bindings for the same component, with the same values.
B for starts: those bindings instantiate it on the calling thread. The actor starts on a thread where one of its kind has stopped.`;

const needingJco = (row) => (whyNoJco ? { ...row, measure: () => ({ skipped: whyNoJco }) } : row);

export const rows = [
  rateRow('Echo a string, one at a time', 5, 'B', stringRates),
  rateRow('Echo a list of 100 records, one at a time', 1.5, 'B', recordRates),
  rateRow('Start a QuickJS component', 4, 'B', () =>
    engineStartRates(['--backend', 'qjs', '--backend-qjs-disable-async']),
  ),
  rateRow('Start a StarlingMonkey component', 4, 'B', () => engineStartRates([])),
  rateRow('Start a component of 500 bytes', 4, 'B', () => startRates(ECHO)),
].map(needingJco);
