import {
  bytesOf,
  decodeUtf8,
  encodeUtf8,
  incompleteTailLength,
  toBinaryString,
  toWellFormed,
} from './utf8.js';

export class TextEncoder {
  get encoding(): string {
    return 'utf-8';
  }

  encode(text: unknown = ''): Uint8Array {
    return encodeUtf8(`${text}`);
  }

  encodeInto(text: string, target: Uint8Array): { read: number; written: number } {
    if (!(target instanceof Uint8Array)) throw new TypeError('The destination must be a Uint8Array');
    // Each code unit takes at least a byte. One more is kept so that no surrogate pair that could fit is split.
    const bytes = encodeUtf8(`${text}`.slice(0, target.length + 1));
    const room = bytes.subarray(0, target.length);
    const whole = room.subarray(0, room.length - incompleteTailLength(room));
    target.set(whole);
    return { read: decodeUtf8(whole).length, written: whole.length };
  }
}

interface Codec {
  /** The names that select the encoding, its own first. */
  labels: string[];
  decode(bytes: Uint8Array, onInvalid: () => string): string;
  /** How many bytes at the end must wait for the next chunk of a stream. */
  tailLength(bytes: Uint8Array): number;
}

function utf16(littleEndian: boolean, labels: string[]): Codec {
  const unitAt = (bytes: Uint8Array, at: number) =>
    ((bytes[at + (littleEndian ? 1 : 0)] ?? 0) << 8) | (bytes[at + (littleEndian ? 0 : 1)] ?? 0);
  const tailLength = (bytes: Uint8Array) => {
    const odd = bytes.length % 2;
    const endsInHighSurrogate = (unitAt(bytes, bytes.length - odd - 2) & 0xfc00) === 0xd800;
    return odd + (endsInHighSurrogate ? 2 : 0);
  };
  return {
    labels,
    tailLength,
    decode(bytes, onInvalid) {
      const end = bytes.length - tailLength(bytes);
      let text = '';
      for (let at = 0; at < end; at += 2) text += String.fromCharCode(unitAt(bytes, at));
      const wellFormed = toWellFormed(text);
      if (wellFormed !== text) onInvalid();
      return end < bytes.length ? wellFormed + onInvalid() : wellFormed;
    },
  };
}

/** The characters of Windows-1252 for the bytes 0x80 to 0x9f. All its other bytes equal their code points. */
const WINDOWS_1252 = '€\x81‚ƒ„…†‡ˆ‰Š‹Œ\x8dŽ\x8f\x90‘’“”•–—˜™š›œ\x9džŸ';

const CODECS: Codec[] = [
  { labels: ['utf-8', 'utf8', 'unicode-1-1-utf-8'], decode: decodeUtf8, tailLength: incompleteTailLength },
  utf16(true, ['utf-16le', 'utf-16', 'ucs-2', 'unicode']),
  utf16(false, ['utf-16be']),
  {
    labels: ['windows-1252', 'cp1252', 'latin1', 'l1', 'iso-8859-1', 'iso8859-1', 'ascii', 'us-ascii'],
    decode: (bytes) =>
      toBinaryString(bytes).replace(/[\x80-\x9f]/g, (byte) => WINDOWS_1252.charAt(byte.charCodeAt(0) - 0x80)),
    tailLength: () => 0,
  },
];

const NO_BYTES = new Uint8Array();

export class TextDecoder {
  readonly #codec: Codec;
  readonly #fatal: boolean;
  readonly #ignoreBOM: boolean;
  /** The start of a character that the last chunk of a stream left incomplete. */
  #pending = NO_BYTES;
  #atStart = true;

  constructor(label: unknown = 'utf-8', options?: TextDecoderOptions) {
    const name = `${label}`.trim().toLowerCase();
    const codec = CODECS.find(({ labels }) => labels.includes(name));
    if (!codec) {
      const known = CODECS.map(({ labels }) => labels[0]).join(', ');
      throw new RangeError(`The encoding "${label}" is not supported. Scripts have ${known}`);
    }
    this.#codec = codec;
    this.#fatal = Boolean(options?.fatal);
    this.#ignoreBOM = Boolean(options?.ignoreBOM);
  }

  get encoding(): string | undefined {
    return this.#codec.labels[0];
  }

  get fatal(): boolean {
    return this.#fatal;
  }

  get ignoreBOM(): boolean {
    return this.#ignoreBOM;
  }

  decode(input: unknown = NO_BYTES, options?: TextDecodeOptions): string {
    const bytes = this.#afterPending(input);
    const end = bytes.length - (options?.stream ? this.#codec.tailLength(bytes) : 0);
    const atStart = this.#atStart;
    this.#pending = bytes.slice(end);
    this.#atStart = !options?.stream || (atStart && end === 0);
    const text = this.#codec.decode(bytes.subarray(0, end), () => {
      if (this.#fatal) throw new TypeError(`The encoded data was not valid for encoding ${this.encoding}`);
      return '\ufffd';
    });
    return atStart && !this.#ignoreBOM && text.startsWith('\ufeff') ? text.slice(1) : text;
  }

  #afterPending(input: unknown): Uint8Array {
    const chunk = bytesOf(input);
    if (!chunk) throw new TypeError('The input must be an ArrayBuffer or a view of one');
    if (this.#pending.length === 0) return chunk;
    const joined = new Uint8Array(this.#pending.length + chunk.length);
    joined.set(this.#pending);
    joined.set(chunk, this.#pending.length);
    return joined;
  }
}
