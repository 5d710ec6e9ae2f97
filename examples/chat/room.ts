import { publish, self } from 'wasm-actors/guest';

const KEPT_MESSAGES = 100;
const MAX_LENGTH = 500;

interface Message {
  number: number;
  author: string;
  text: string;
}

/** A chat room. It keeps its latest messages, and publishes each new one under its own name. */
export default class Room {
  messages: Message[] = [];

  say(author: unknown, text: unknown) {
    if (!isFit(author) || !isFit(text))
      throw new RangeError(`A name and a text have 1 to ${MAX_LENGTH} characters`);
    const message = { number: (this.messages.at(-1)?.number ?? 0) + 1, author, text };
    this.messages = [...this.messages, message].slice(-KEPT_MESSAGES);
    publish(self, message);
  }

  latest() {
    return this.messages;
  }
}

const isFit = (text: unknown): text is string =>
  typeof text === 'string' && text.trim() !== '' && text.length <= MAX_LENGTH;
