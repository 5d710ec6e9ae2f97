import { schedule, self } from 'wasm-actors/guest';

/** A bank account. A payment leaves it in the same commit that schedules the deposit, so no money is ever lost. */
export default class Account {
  balance = 100;
  received: { from: string; amount: number }[] = [];

  pay(to: string, amount: number) {
    if (!Number.isInteger(amount) || amount <= 0) throw new RangeError(`Cannot pay ${amount}`);
    this.balance -= amount;
    schedule(to, 'deposit', [self, amount]);
    // A throw takes back both the lower balance and the scheduled deposit.
    if (this.balance < 0) throw new RangeError(`${self} is ${-this.balance} short`);
  }

  deposit(from: string, amount: number) {
    this.balance += amount;
    this.received.push({ from, amount });
  }

  statement() {
    return { balance: this.balance, deposits: this.received.length };
  }
}
